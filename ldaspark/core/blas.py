"""BLAS's symmetric update, in place and without the GIL.

NumPy's product is not in place, and SciPy's Python wrapper holds the GIL, which would leave threads
taking turns. SciPy's Cython interface has the bare function.
"""

import ctypes

import numpy as np
from scipy.linalg import cython_blas

from ldaspark.core.data import Array


def _bare(name: str, arguments: int) -> "ctypes._CFunctionType":
    capsule, api = cython_blas.__pyx_capi__[name], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", api))(capsule, name_of(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_DSYRK = _bare("dsyrk", 10)


def add_products(upper: Array, sign: float, rows: Array) -> None:
    """Add sign * rows'rows to the upper triangle of a d x d matrix of doubles in column order."""
    count, width = rows.shape
    assert upper.flags.f_contiguous and upper.shape == (width, width) and upper.dtype == float
    if not rows.size:
        return
    by_column = rows.flags.f_contiguous
    rows = np.asarray(rows, np.float64, "F" if by_column else "C")
    d, n = (ctypes.byref(ctypes.c_int(size)) for size in (width, count))
    alpha, beta = (ctypes.byref(ctypes.c_double(factor)) for factor in (sign, 1.0))
    form, stride = (b"T", n) if by_column else (b"N", d)
    _DSYRK(b"U", form, d, n, alpha, rows.ctypes.data, stride, beta, upper.ctypes.data, d)
