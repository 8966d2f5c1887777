"""The moments of each fold, from which every fold's training moments follow."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import add

from ldaspark.core.arrays import Matrix, add_by_key, positions
from ldaspark.core.data import Block, Data, in_long_blocks
from ldaspark.core.limits import Form, expected_cells
from ldaspark.core.moments.accumulator import moments_by_key
from ldaspark.core.moments.moments import Moments, check_fittable
from ldaspark.core.sampling.census import Census
from ldaspark.core.sampling.folds import Folds
from ldaspark.errors import InputError


@dataclass(frozen=True, eq=False)
class FoldMoments:
    whole: Moments
    by_fold: Mapping[int, Moments]
    folds: Folds  # which deal the rows in the same way again

    def __post_init__(self) -> None:
        if len(self.by_fold) < 2:
            unit = "group" if self.folds.by_group else "fold"
            raise InputError(
                f"All rows are in one {unit}, but cross-validation needs at least two."
            )

    @cached_property
    def judged(self) -> list[int]:
        """The folds whose training rows have two classes or more."""
        classes = {fold: part.classes for fold, part in self.by_fold.items()}
        return self.folds.judged_among(classes)

    def training(self) -> dict[int, Moments]:
        """For each fold that is judged."""
        training = {fold: self.without(fold) for fold in self.judged}
        for each in training.values():
            check_fittable(each)
        return training

    def training_and_whole(self) -> dict[int | None, Moments]:
        """The whole comes first, under None."""
        moments: dict[int | None, Moments] = {None: self.whole}
        moments.update(self.training().items())
        return moments

    def without(self, fold: int) -> Moments:
        """The training moments for one fold: the sum of the others, since subtracting cancels."""
        others = [
            moments for other, moments in self.by_fold.items() if self.folds.trains(other, fold)
        ]
        return replace(reduce(add, others), relative=self.whole.relative)


def gather_fold_moments(data: Data, form: Form, folds: Folds) -> FoldMoments:
    """One pass deals by hashes and takes the census. If that changes the deal, another follows."""

    def cells(width: int) -> float:
        return folds.count * expected_cells(form, width)

    folds = folds.planned_for(data) if folds.in_time else folds.for_features_of(data)
    first = data.aggregate(partial(_gather, folds, form), add, "moments of each fold", cells)
    by_fold = first.by_fold
    whole = reduce(add, by_fold.values())
    check_fittable(whole)
    if first.census is not None:
        folds = folds.planned_by(first.census)
    if folds.follows_census:
        summarise = partial(moments_by_fold, folds, form)
        by_fold = data.aggregate(summarise, add_by_key, "moments of the stratified folds", cells)
    if folds.repeats is not None:
        by_fold = {fold: _as_part_of(whole, part) for fold, part in by_fold.items()}
    return FoldMoments(whole, by_fold, folds)


@dataclass(frozen=True, eq=False)
class _Gathered:
    by_fold: Mapping[int, Moments]
    census: Census | None  # unless the table assigns the folds

    def __add__(self, other: "_Gathered") -> "_Gathered":
        census = self.census + other.census if self.census and other.census else None
        return _Gathered(add_by_key(self.by_fold, other.by_fold), census)


def _gather(folds: Folds, form: Form, blocks: Iterable[Block]) -> _Gathered:
    census: Census | None = None

    def deal_and_count() -> Iterator[tuple[int, Block]]:
        nonlocal census
        for block in blocks:
            keys = folds.keys_of(block) if block.folds is None and not folds.in_time else None
            if keys is not None:
                of_block = Census.of(block, keys)
                census = census + of_block if census else of_block
            yield from folds.deal(block, keys)

    by_fold = moments_by_key(in_long_blocks(deal_and_count()), form)
    return _Gathered(by_fold, census)


def moments_by_fold(
    folds: Folds,
    form: Form,
    blocks: Iterable[Block],
    steps: Sequence[Callable[[Matrix], Matrix]] = (),
    size: int = 1,
) -> dict[int, Moments]:
    """Of the features, or of the `size` others that the `steps` make of them."""

    def pieces() -> Iterator[tuple[int, Block]]:
        settled = (replace(block, relative=block.is_relative) for block in blocks)
        dealt = (piece for block in settled for piece in folds.deal(block))
        for fold, rows in in_long_blocks(dealt):
            for part in rows.split(size) if steps else [rows]:
                features = part.features
                for step in steps:
                    features = step(features)
                yield fold, replace(part, features=features)

    return moments_by_key(pieces(), form)


def _as_part_of(whole: Moments, part: Moments) -> Moments:
    """Dealing cuts weights into fractions, which say nothing of what the weights mean."""
    assert whole.row_weights is not None
    present = positions(part.classes, whole.classes)
    return replace(
        part,
        counts=part.counts if whole.relative else part.counts.round(9),
        rows=whole.table_rows[present] * part.counts / whole.counts[present],
        row_weights=whole.row_weights[present],
        relative=whole.relative,
    )
