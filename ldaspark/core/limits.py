"""How large moments may grow, and the refusals beyond that."""

from typing import Literal, TypeAlias

from ldaspark.errors import LimitError, counted

# Which scatter is kept: the diagonal of S_w, all of S_w, or a matrix for each class.
Form: TypeAlias = Literal["diagonal", "pooled", "per-class"]

MAX_FEATURES = 8192  # a d x d matrix then takes 0.5 GB, and a solve holds several
LEAST_PROBABILITY = 1e-15  # as in Spark's evaluators, so that log loss stays finite
LEAST_EXPONENT = -300.0  # subnormal numbers and their products slow BLAS a hundredfold
MAX_CLASSES = 100_000  # more are almost surely an id, whose moments would fill the memory
MAX_LEVELS = 100_000  # of a category; more are almost surely ids, and each becomes a feature
MOST_FOR_MATRICES = 1000  # features; beyond it, candidates are judged by the routes for wide data
LEVELS_IN_MATRIX = 3000  # of the categories that nobody named; a solve then takes seconds
MAX_CELLS = 120_000_000  # just under the 1 GiB that Spark lets a job send to the driver
MAX_SEGMENTS = 100_000  # each takes a few milliseconds to solve
MAX_SEGMENT_CELLS = MAX_CELLS // 2  # their rules take as much again


# For narrower or denser rows, BLAS on all the zeros is faster than a sparse product.
LEAST_SPARSE_WIDTH = 64
MOST_DENSITY = 0.05


class TooWideError(LimitError):
    """There are too many features for a d x d matrix."""


def check_size(form: Form, classes: int, width: int) -> None:
    """Refuse moments that would be too large, before their memory is taken."""
    if classes > MAX_CLASSES:
        raise LimitError(
            f"The label has more than {MAX_CLASSES:,} classes.",
            "Is it an id or a continuous value?",
        )
    if form != "diagonal" and width > MAX_FEATURES:
        raise TooWideError(
            f"{width:,} features need a {8 * width**2 / 1e9:.1f} GB scatter matrix, and the limit "
            f"is {MAX_FEATURES:,} features.",
            "Use fewer, or plain LDA with shrinkage.",
        )
    cells = _cells(form, classes, width)
    if cells > MAX_CELLS:
        remedy = "LDA, which pools them" if form == "per-class" else "fewer features or classes"
        raise LimitError(
            f"The moments of {counted(classes, 'class')} with {width:,} features take "
            f"{8 * cells / 1e9:.1f} GB; the limit is {8 * MAX_CELLS / 1e9:.1f} GB.",
            f"Use {remedy}.",
        )


def check_segments_size(form: Form, segments: int, classes: int, width: int) -> None:
    """While they are still being found."""
    cells = segments * _cells(form, classes, width)
    if cells > MAX_SEGMENT_CELLS or segments > MAX_SEGMENTS:
        raise LimitError(
            f"There are {segments:,} segments or more, whose moments of {width:,} features take "
            f"{8 * cells / 1e9:.2f} GB.",
            f"The limits are {MAX_SEGMENTS:,} segments and {8 * MAX_SEGMENT_CELLS / 1e9:.2f} GB. "
            "Use coarser segments or fewer features.",
        )


def check_segment_count(segments: int) -> None:
    if segments > MAX_SEGMENTS:
        raise LimitError(
            f"There are over {MAX_SEGMENTS:,} segments.", "Is one of their columns an id?"
        )


def expected_cells(form: Form, width: int) -> float:
    """The size of one `Moments` with generously many classes, before their number is known."""
    classes = 100 if form == "per-class" else 20_000
    return _cells(form, classes, width)


def _cells(form: Form, classes: int, width: int) -> int:
    scatter = {"diagonal": width, "pooled": width**2, "per-class": classes * width**2}[form]
    return scatter + classes * width
