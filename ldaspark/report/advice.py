"""What to try next: remedies that beat the model's own method on held-out rows of the sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.data import BlockData
from ldaspark.core.linear_rule import LinearRule
from ldaspark.core.methods.gaussian import GaussianMethod
from ldaspark.core.methods.kernel import KernelMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.quadratic import QuadraticMethod, QuadraticRule
from ldaspark.core.sampling.folds import fold_shares
from ldaspark.core.sampling.keys import row_keys
from ldaspark.errors import InputError, counted, quietly
from ldaspark.report.evidence import Evidence

# These keep the trials to seconds.
_FOLDS = 4
_LANDMARKS = 400
_MOST_FEATURES = 500
_MOST_CLASSES = 100
_FEW_ROWS_A_FEATURE = 10  # the usual rule of thumb for estimating a covariance
# Advice must be worth taking, and no accident among several trials.
_LEAST_RELATIVE_GAIN = 0.1
_STANDARD_ERRORS = 2.5


@dataclass(frozen=True)
class _Remedy:
    method: Method
    name: str
    flags: str
    meaning: str  # of its doing better


def advise(evidence: Evidence) -> list[str]:
    rule = evidence.fit.rule
    is_gaussian = isinstance(rule, LinearRule | QuadraticRule)
    is_wide = evidence.fit.moments.form == "diagonal"
    if not is_gaussian or is_wide or len(rule.classes) > _MOST_CLASSES:
        return []
    method_class = LinearMethod if isinstance(rule, LinearRule) else QuadraticMethod
    # The sample has only the features that were selected.
    own = method_class.from_params({**evidence.params, "selection": "none", "maxFeatures": None})
    remedies = list(_remedies(evidence, own))
    validation = _SampleValidation(evidence)
    before = validation.losses(own) if remedies else None
    if before is None:
        return []

    advice = []
    for remedy in remedies:
        after = validation.losses(remedy.method)
        gain = None if after is None else validation.describe_gain(before, after)
        if gain:
            advice.append(
                f"Try {remedy.name} ({remedy.flags}): on held-out rows of the sample it {gain}. "
                f"{remedy.meaning}"
            )
    return advice


def _remedies(evidence: Evidence, own: GaussianMethod) -> Iterator[_Remedy]:
    moments = evidence.fit.moments
    # Shrinkage would help a small sample even where the model had rows enough.
    rows = moments.effective_rows.min() if own.form == "per-class" else moments.effective_dof
    if not own.shrinkage and rows < _FEW_ROWS_A_FEATURE * moments.width:
        meaning = f"{counted(rows, 'row')} are few for {counted(moments.width, 'feature')}."
        yield _Remedy(replace(own, shrinkage="auto"), "shrinkage", "--shrinkage auto", meaning)
    if moments.width > _MOST_FEATURES:
        return
    if isinstance(own, LinearMethod):
        meaning = "The classes differ in their covariances."
        yield _Remedy(QuadraticMethod(pooling=0.1), "QDA", "--method qda --pooling 0.1", meaning)
    if not own.rereads:
        meaning = "Some rows lie far from their class."
        yield _Remedy(replace(own, robust=True), "a robust fit", "--robust", meaning)
    meaning = "The classes are not Gaussian, and the boundaries are probably curved."
    yield _Remedy(KernelMethod(landmarks=_LANDMARKS), "a kernel", "--method kernel", meaning)


@dataclass(frozen=True, eq=False)
class _RowLosses:
    own: Array  # with the model's own priors and costs
    balanced: Array  # the error when every class matters alike


@dataclass(frozen=True)
class _Change:
    old: float
    new: float
    is_clear_gain: bool


class _SampleValidation:
    """Cross-validation on the report's sample."""

    def __init__(self, evidence: Evidence) -> None:
        rule = evidence.fit.rule
        self._evidence = evidence
        self._rows = evidence.sample.as_table().rows
        self._draws = evidence.sample.draws
        self._fold_shares = fold_shares(row_keys(self._rows, 0), self._draws, _FOLDS)
        self._priors = rule.priors
        self._costs = 1 - np.eye(len(rule.classes)) if rule.costs is None else rule.costs

    def losses(self, method: Method) -> _RowLosses | None:
        """Each row's while it is held out; None if the method cannot be fitted."""
        rows = self._rows
        losses = _RowLosses(np.zeros(len(rows)), np.zeros(len(rows)))
        for shares in self._fold_shares.T:
            weights = (rows.row_weights * (1 - shares)).round(9)
            training = replace(rows, weights=weights).take(shares < 1)
            try:
                with quietly():
                    data = BlockData(training, self._evidence.names)
                    rule = replace(method, priors="equal").fit(data).rule
            except InputError:
                return None
            held = shares > 0
            truth = rows.codes[held]
            present = np.unique(training.codes)
            likelihoods = rule.probabilities(rows.features[held])
            cheapest = (likelihoods * self._priors[present] @ self._costs[present]).argmin(axis=1)
            likeliest = present[likelihoods.argmax(axis=1)]
            losses.own[held] += shares[held] * self._costs[truth, cheapest]
            losses.balanced[held] += shares[held] * (likeliest != truth)
        return losses

    def describe_gain(self, before: _RowLosses, after: _RowLosses) -> str | None:
        """In words, if it is clear and large, and the model's own loss does not grow."""
        own = self._change(before.own, after.own, self._priors)
        if own.is_clear_gain and self._evidence.fit.rule.costs is not None:
            return f"lowers the mean cost from {own.old:.3g} to {own.new:.3g}"
        if own.is_clear_gain:
            return f"lowers the error from {own.old:.1%} to {own.new:.1%}"
        balanced = self._change(before.balanced, after.balanced, np.ones(len(self._priors)))
        if balanced.is_clear_gain and self._evidence.has_rare_class and own.new <= own.old:
            change = f"from {balanced.old:.1%} to {balanced.new:.1%}"
            return f"lowers the balanced error, at equal priors, {change}"
        return None

    def _change(self, before: Array, after: Array, class_weights: Array) -> _Change:
        rows = self._rows
        in_class = rows.row_weights / np.bincount(rows.codes, rows.row_weights)[rows.codes]
        weights = in_class * class_weights[rows.codes]
        weights /= max(weights.sum(), 1e-300)
        old = (weights * before).sum()
        new = (weights * after).sum()
        gain = old - new
        standard_error = np.sqrt((weights**2 * (before - after - gain) ** 2 / self._draws).sum())
        least_gain = max(_LEAST_RELATIVE_GAIN * abs(old), _STANDARD_ERRORS * standard_error)
        return _Change(old, new, gain > least_gain)
