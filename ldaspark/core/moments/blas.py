"""BLAS's symmetric update (dsyrk), in place and without the GIL.

NumPy's product is not in place, and SciPy's Python wrapper holds the GIL, which would leave threads
taking turns. SciPy's Cython interface has the bare function.
"""

import ctypes

import numpy as np
from scipy.linalg import cython_blas

from ldaspark.core.arrays import Array


def _blas_function(name: str, arguments: int) -> "ctypes._CFunctionType":
    """A BLAS routine whose arguments are all pointers. Cython keeps its address in a capsule."""
    capsule = cython_blas.__pyx_capi__[name]
    name_type = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_type = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    get_name = name_type(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = pointer_type(("PyCapsule_GetPointer", ctypes.pythonapi))
    address = get_pointer(capsule, get_name(capsule))
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)
    return signature(address)


_DSYRK = _blas_function("dsyrk", arguments=10)


def add_products(upper: Array, sign: float, rows: Array) -> None:
    """Add sign * rows'rows to the upper triangle of a d x d matrix of doubles in column order."""
    count, width = rows.shape
    assert upper.flags.f_contiguous and upper.shape == (width, width) and upper.dtype == float
    if not rows.size:
        return
    n = ctypes.byref(ctypes.c_int(count))
    d = ctypes.byref(ctypes.c_int(width))
    alpha = ctypes.byref(ctypes.c_double(sign))
    beta = ctypes.byref(ctypes.c_double(1.0))
    if rows.flags.f_contiguous:
        rows = np.asarray(rows, np.float64, "F")
        _DSYRK(b"U", b"T", d, n, alpha, rows.ctypes.data, n, beta, upper.ctypes.data, d)
    else:  # to Fortran, a matrix in row order is its own transpose
        rows = np.asarray(rows, np.float64, "C")
        _DSYRK(b"U", b"N", d, n, alpha, rows.ctypes.data, d, beta, upper.ctypes.data, d)
