"""Solving each segment's moments, or saying why the overall model scores it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ldaspark.core.data import Data, SegmentKey
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.method import MomentMethod
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.fit import Fit
from ldaspark.core.segments.borrowing import Borrowing
from ldaspark.core.segments.moments import StackedMoments, gather_segment_moments
from ldaspark.core.segments.rules import SegmentedRule, blank_rule
from ldaspark.core.variables import Variable
from ldaspark.errors import InputError, quietly

ONE_CLASS = "one class"
TOO_SMALL = "too few rows"


@dataclass(frozen=True, eq=False)
class SegmentFits:
    """A segment's own `Fit` takes a moment to solve, so only its moments are kept."""

    method: MomentMethod
    overall: Fit
    moments: StackedMoments
    reasons: tuple[str | None, ...]  # why the overall model scores a segment, if it does
    borrowing: Borrowing | None = None  # with partial pooling

    def fit_of(self, number: int, names: Sequence[str], variables: Sequence[Variable]) -> Fit:
        """The one that scores this segment, or -1 for any other."""
        if number < 0 or self.reasons[number]:
            return self.overall
        return self.own_fit(number, names, variables)

    def own_fit(self, number: int, names: Sequence[str], variables: Sequence[Variable]) -> Fit:
        """With the params that are by class, or count discriminants, cut to its classes."""
        moments = self.moments[number]
        if self.borrowing:
            moments = self.borrowing.joined_to(moments)
        method = self.method.with_priors_of(self.overall.rule, moments.classes)
        method = method.with_most_discriminants(len(moments.classes) - 1)
        with quietly():  # the overall fit has given the warnings that concern the table
            return method.fit_moments(moments, names, variables)


@dataclass(frozen=True, eq=False)
class Segmented:
    keys: list[SegmentKey]
    fits: SegmentFits
    rule: SegmentedRule


def fit_segments(
    method: MomentMethod, data: Data, least_rows: int | None, borrows: bool = False
) -> Segmented:
    """Without `least_rows`, a segment needs to determine a covariance, unless it `borrows`."""
    gathered = gather_segment_moments(data, method.form)
    keys = gathered.keys
    stacked = gathered.stacked
    names = data.names
    variables = data.variables
    overall = method.fit_moments(gathered.whole(), names, variables)
    fits = SegmentFits(
        method, overall, stacked, (), Borrowing.likeliest(stacked) if borrows else None
    )

    k = method.k if isinstance(method, LinearMethod) else None
    rule = blank_rule(overall, len(keys), stacked.width, k)
    reasons = []
    for number in range(len(keys)):
        reason = _why_unfit(stacked[number], least_rows, borrows)
        fit = overall
        if reason is None:
            try:
                fit = fits.own_fit(number, names, variables)
            except InputError as error:
                reason = error.cause.removesuffix(".")
        rule.put(number, fit)
        reasons.append(reason)
    return Segmented(keys, replace(fits, reasons=tuple(reasons)), rule)


def _why_unfit(moments: Moments, least_rows: int | None, borrows: bool) -> str | None:
    if len(moments.classes) == 1 and not borrows:
        return ONE_CLASS
    if least_rows is None:
        has_enough = borrows or (moments.dof > 0 and moments.is_determined)
    else:
        has_enough = (moments.table_rows.sum() if moments.relative else moments.total) >= least_rows
    return None if has_enough else TOO_SMALL
