"""Values as JSON plus named arrays. Only the types listed here can be stored, and no code."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.bases.kernel_map import KernelMap
from ldaspark.core.bases.normal_scores import NormalScores
from ldaspark.core.bases.products import Factor
from ldaspark.core.bases.splines import Basis, Curve
from ldaspark.core.methods.centroids import CentroidsMethod
from ldaspark.core.methods.flexible import FlexibleRule
from ldaspark.core.methods.kernel import KernelRule
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.mixture import MixtureRule
from ldaspark.core.methods.neighbors import NeighborsRule
from ldaspark.core.methods.quadratic import QuadraticMethod, QuadraticRule
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.rules.reference import Ranks, Reference
from ldaspark.core.segments.borrowing import Borrowing
from ldaspark.core.segments.fits import SegmentFits
from ldaspark.core.segments.moments import StackedMoments
from ldaspark.core.segments.rules import SegmentedLinearRule, SegmentedQuadraticRule
from ldaspark.core.solve.selection import SelectionStep
from ldaspark.core.validation.tuning import Trial
from ldaspark.core.variables import Variable
from ldaspark.features.dates import DatePart
from ldaspark.features.layout import Fills, Layout
from ldaspark.features.segments import Segments
from ldaspark.store.states import ModelState, StatisticsState, StreamState
from ldaspark.tables.numerals import Notation

# These names and the classes' field names are the format. A new field needs a default.
_TYPES: dict[str, type] = {
    "model": ModelState,
    "statistics": StatisticsState,
    "stream": StreamState,
    "fit": Fit,
    "reference": Reference,
    "ranks": Ranks,
    "layout": Layout,
    "fills": Fills,
    "date part": DatePart,
    "notation": Notation,
    "normal scores": NormalScores,
    "moments": Moments,
    "selection step": SelectionStep,
    "trial": Trial,
    "linear rule": LinearRule,
    "quadratic rule": QuadraticRule,
    "kernel rule": KernelRule,
    "kernel map": KernelMap,
    "flexible rule": FlexibleRule,
    "basis": Basis,
    "curve": Curve,
    "borrowing": Borrowing,
    "factor": Factor,
    "variable": Variable,
    "mixture rule": MixtureRule,
    "neighbors rule": NeighborsRule,
    "segments": Segments,
    "segment fits": SegmentFits,
    "stacked moments": StackedMoments,
    "segmented linear rule": SegmentedLinearRule,
    "segmented quadratic rule": SegmentedQuadraticRule,
    "linear method": LinearMethod,
    "quadratic method": QuadraticMethod,
    "centroids method": CentroidsMethod,
}
_NAMES = {kind: name for name, kind in _TYPES.items()}


def encode(value: Any, arrays: dict[str, Array], path: str = "") -> Any:
    """The JSON form of `value`. Its arrays are added to `arrays`, flat and as doubles."""
    if isinstance(value, np.ndarray):
        arrays[path] = np.asarray(value, dtype=np.float64).ravel()
        return {"array": path, "shape": list(value.shape), "integers": value.dtype.kind in "iu"}
    if type(value) in _NAMES:
        parts = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"type": _NAMES[type(value)], "fields": _encode_each(parts, arrays, path)}
    if isinstance(value, Mapping):
        return {"map": _encode_each(value, arrays, path)}
    if isinstance(value, tuple | list):
        return [encode(item, arrays, f"{path}.{index}") for index, item in enumerate(value)]
    return value.item() if isinstance(value, np.generic) else value


def decode(encoded: Any, arrays: Mapping[str, Array]) -> Any:
    """The inverse of `encode`, except that a list comes back as a tuple."""
    if isinstance(encoded, list):
        return tuple(decode(item, arrays) for item in encoded)
    if not isinstance(encoded, dict):
        return encoded
    if "array" in encoded:
        array = arrays[encoded["array"]].reshape(encoded["shape"])
        return array.astype(np.intp) if encoded["integers"] else array
    if "type" in encoded:
        parts = _decode_each(encoded["fields"], arrays)
        return _TYPES[encoded["type"]](**parts)
    return _decode_each(encoded["map"], arrays)


def _encode_each(parts: Mapping[str, Any], arrays: dict[str, Array], path: str) -> dict[str, Any]:
    return {
        name: encode(part, arrays, f"{path}.{name}".lstrip(".")) for name, part in parts.items()
    }


def _decode_each(parts: Mapping[str, Any], arrays: Mapping[str, Array]) -> dict[str, Any]:
    return {name: decode(part, arrays) for name, part in parts.items()}
