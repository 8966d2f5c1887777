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

_FOLDS, _LANDMARKS = 4, 400
_MOST_FEATURES, _MOST_CLASSES = 500, 100  # beyond these, the trials would take minutes
_LEAST_GAIN, _STANDARD_ERRORS = 0.1, 2.5


@dataclass(frozen=True)
class _Remedy:
    method: Method
    name: str
    flags: str
    meaning: str  # of its doing better


def advise(evidence: Evidence) -> list[str]:
    rule = evidence.fit.rule
    is_gaussian = (
        isinstance(rule, LinearRule | QuadraticRule) and evidence.fit.moments.form != "diagonal"
    )
    if not is_gaussian or len(rule.classes) > _MOST_CLASSES:
        return []
    kind = LinearMethod if isinstance(rule, LinearRule) else QuadraticMethod
    # The sample has only the features that were selected.
    own = kind.from_params({**evidence.params, "selection": "none", "maxFeatures": None})
    remedies, trial = list(_remedies(evidence, own)), _Trial(evidence)
    if not remedies or (before := trial.losses(own)) is None:
        return []
    gains = ((remedy, trial.gain(before, trial.losses(remedy.method))) for remedy in remedies)
    return [
        f"Try {remedy.name} ({remedy.flags}): on held-out rows of the sample it {gain}. "
        + remedy.meaning
        for remedy, gain in gains
        if gain
    ]


def _remedies(evidence: Evidence, own: GaussianMethod) -> Iterator[_Remedy]:
    moments = evidence.fit.moments
    # Shrinkage would help a small sample even where the model had rows enough.
    behind = moments.effective_rows.min() if own.form == "per-class" else moments.effective_dof
    if not own.shrinkage and behind < 10 * moments.width:
        few = f"{counted(behind, 'row')} are few for {counted(moments.width, 'feature')}."
        yield _Remedy(replace(own, shrinkage="auto"), "shrinkage", "--shrinkage auto", few)
    if moments.width > _MOST_FEATURES:
        return
    if isinstance(own, LinearMethod):
        flags, meaning = "--method qda --pooling 0.1", "The classes differ in their covariances."
        yield _Remedy(QuadraticMethod(pooling=0.1), "QDA", flags, meaning)
    if not own.rereads:
        meaning = "Some rows lie far from their class."
        yield _Remedy(replace(own, robust=True), "a robust fit", "--robust", meaning)
    meaning = "The classes are not Gaussian, and the boundaries are probably curved."
    yield _Remedy(KernelMethod(landmarks=_LANDMARKS), "a kernel", "--method kernel", meaning)


class _Trial:
    """Cross-validation on the sample, with the model's own priors and costs."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._rows = evidence, evidence.drawn.observations()
        rule, rows = evidence.fit.rule, self._rows
        self._shares = fold_shares(row_keys(rows, 0), evidence.drawn.draws, _FOLDS)
        self._costs = 1 - np.eye(len(rule.classes)) if rule.costs is None else rule.costs
        # Two measures: the model's own loss, and the error when every class matters alike.
        in_class = rows.row_weights / np.bincount(rows.codes, rows.row_weights)[rows.codes]
        weights = np.array([in_class * rule.priors[rows.codes], in_class])
        self._weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

    def losses(self, method: Method) -> Array | None:
        """2 x n held-out losses by the two measures; None if the method cannot be fitted."""
        rows, priors = self._rows, self._evidence.fit.rule.priors
        losses = np.zeros((2, len(rows)))
        for share in self._shares.T:
            training = replace(rows, weights=(rows.row_weights * (1 - share)).round(9)).take(
                share < 1
            )
            present = np.unique(training.codes)
            try:
                with quietly():
                    rule = (
                        replace(method, priors="equal")
                        .fit(BlockData(training, self._evidence.names))
                        .rule
                    )
            except InputError:
                return None
            truth, held = rows.codes[share > 0], share > 0
            alike = rule.classify(rows.features[held])[1]
            said = (alike * priors[present] @ self._costs[present]).argmin(axis=1)
            losses[:, held] += share[held] * [
                self._costs[truth, said],
                present[alike.argmax(axis=1)] != truth,
            ]
        return losses

    def gain(self, before: Array, after: Array | None) -> str | None:
        """In words, if it is clear and large, and the model's own loss does not grow."""
        if after is None:
            return None
        has_costs = self._evidence.fit.rule.costs is not None
        old, new = ((self._weights * losses).sum(axis=1) for losses in (before, after))
        spread = (before - after - (old - new)[:, None]) ** 2
        noise = np.sqrt((self._weights**2 * spread / self._evidence.drawn.draws).sum(axis=1))
        better = old - new > np.maximum(_LEAST_GAIN * np.abs(old), _STANDARD_ERRORS * noise)
        if better[0] and has_costs:
            return f"lowers the mean cost from {old[0]:.3g} to {new[0]:.3g}"
        if better[0]:
            return f"lowers the error from {old[0]:.1%} to {new[0]:.1%}"
        if better[1] and self._evidence.has_rare_class and new[0] <= old[0]:
            return f"lowers the balanced error, at equal priors, from {old[1]:.1%} to {new[1]:.1%}"
        return None
