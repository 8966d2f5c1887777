"""What to try next: remedies that beat the model's own method on held-out rows of the sample.

The trials are those of the automatic choice, with a few variants of the model's own method.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ldaspark.core.arrays import Array
from ldaspark.core.auto.contest import METHODS, hold_contest
from ldaspark.core.auto.copies import with_copies_as_one
from ldaspark.core.methods.gaussian import GaussianMethod
from ldaspark.core.methods.linear import LinearMethod
from ldaspark.core.methods.quadratic import QuadraticMethod, QuadraticRule
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.sampling.folds import Folds
from ldaspark.core.validation.held_out import FOLDS, HeldOut, Outcome
from ldaspark.errors import InputError, counted, quietly
from ldaspark.results.evidence import Evidence
from ldaspark.results.trials import flags_of

# These keep the trials to seconds.
_MOST_FEATURES = 500
_MOST_CLASSES = 100
_LEAST_OBSERVATIONS = 20  # on fewer, a gain is luck
_FEW_ROWS_A_FEATURE = 10  # the usual rule of thumb for estimating a covariance
# Advice must be worth taking, and no accident among several trials.
_LEAST_RELATIVE_GAIN = 0.1
_STANDARD_ERRORS = 2.5

# Each method's name, and what its doing better means.
_MEANINGS = {
    "lda": ("LDA", "The rows are too few for a covariance in each class."),
    "flexible": ("curves", "Some columns do not act along a straight line."),
    "qda": ("QDA", "The classes differ in their covariances."),
    "kernel": ("a kernel", "The classes are not Gaussian, and the boundaries are probably curved."),
}


@dataclass(frozen=True, eq=False)
class _Remedy:
    outcome: Outcome
    name: str
    flags: str
    meaning: str  # of its doing better


@dataclass(frozen=True)
class _Change:
    old: float
    new: float
    is_clear_gain: bool


def advise(evidence: Evidence) -> list[str]:
    rule = evidence.fit.rule
    is_gaussian = isinstance(rule, LinearRule | QuadraticRule)
    is_wide = evidence.fit.moments.form == "diagonal"
    if not is_gaussian or is_wide or len(evidence.rows) < 2 or len(rule.classes) > _MOST_CLASSES:
        return []
    method_class = LinearMethod if isinstance(rule, LinearRule) else QuadraticMethod
    # The sample's features have been selected and scaled already.
    plain = {
        "selection": "none",
        "maxFeatures": None,
        "scaling": "standard",
        "priors": None,
        "refine": False,
    }
    own = method_class.from_params({**evidence.params, **plain})
    try:
        held_out = _held_out(evidence)
        if held_out.observations < _LEAST_OBSERVATIONS:
            return []
        before = _outcome_of(own, held_out)
    except InputError:  # the sample is too small
        return []

    advice = []
    for remedy in (*_variants(evidence, own, held_out), *_other_methods(evidence, own, held_out)):
        gain = _describe_gain(before, remedy.outcome, held_out, evidence.has_rare_class)
        if gain:
            advice.append(
                f"Try {remedy.name} ({remedy.flags}): on held-out rows of the sample it {gain}. "
                f"{remedy.meaning}"
            )
    if advice:
        advice.append("The automatic choice (--method auto) weighs the methods, and fits the best.")
    return advice


def _held_out(evidence: Evidence) -> HeldOut:
    # Otherwise a method that remembers rows would seem to gain.
    sample = with_copies_as_one(evidence.sample.without_absent_classes(), evidence.variables)
    decision = evidence.fit.rule.among(sample.rows.classes).with_thresholds(None)
    return HeldOut.of(sample, evidence.names, evidence.variables, decision, Folds(FOLDS, 0))


def _outcome_of(method: GaussianMethod, held_out: HeldOut) -> Outcome:
    with quietly():
        rules = held_out.refits(method.fit)
    return held_out.judge_rules(method.name, {}, rules)


def _variants(evidence: Evidence, own: GaussianMethod, held_out: HeldOut) -> Iterator[_Remedy]:
    moments = evidence.fit.moments
    # Shrinkage would help a small sample even where the model had rows enough.
    rows = moments.effective_rows.min() if own.form == "per-class" else moments.effective_dof
    if not own.shrinkage and rows < _FEW_ROWS_A_FEATURE * moments.width:
        meaning = f"{counted(rows, 'row')} are few for {counted(moments.width, 'feature')}."
        with suppress(InputError):
            outcome = _outcome_of(replace(own, shrinkage="auto"), held_out)
            yield _Remedy(outcome, "shrinkage", "--shrinkage auto", meaning)
    if not own.rereads and moments.width <= _MOST_FEATURES:
        with suppress(InputError):
            outcome = _outcome_of(replace(own, robust=True), held_out)
            yield _Remedy(
                outcome, "a robust fit", "--robust", "Some rows lie far from their class."
            )


def _other_methods(evidence: Evidence, own: GaussianMethod, held_out: HeldOut) -> Iterator[_Remedy]:
    if len(evidence.names) > _MOST_FEATURES:
        return
    others = [method for method in METHODS if method != own.name]
    outcomes = hold_contest(held_out, others).outcomes
    for method in dict.fromkeys(outcome.method for outcome in outcomes):
        best = held_out.best_of([outcome for outcome in outcomes if outcome.method == method])
        name, meaning = _MEANINGS[method]
        yield _Remedy(best, name, flags_of(method, best.params), meaning)


def _describe_gain(
    before: Outcome, after: Outcome, held_out: HeldOut, has_rare_class: bool
) -> str | None:
    """In words, if it is clear and large, and the model's own loss does not grow."""
    truth = held_out.rows.codes
    priors = held_out.decision.priors
    costs = held_out.decision.costs
    losses = 1 - np.eye(len(priors)) if costs is None else costs
    own = _change(losses[truth, before.predicted], losses[truth, after.predicted], held_out, priors)
    if own.is_clear_gain and costs is not None:
        return f"lowers the mean cost from {own.old:.3g} to {own.new:.3g}"
    if own.is_clear_gain:
        return f"lowers the error from {own.old:.1%} to {own.new:.1%}"
    errors = [(outcome.likeliest != truth) * 1.0 for outcome in (before, after)]
    balanced = _change(errors[0], errors[1], held_out, np.ones(len(priors)))
    if balanced.is_clear_gain and has_rare_class and own.new <= own.old:
        change = f"from {balanced.old:.1%} to {balanced.new:.1%}"
        return f"lowers the balanced error, at equal priors, {change}"
    return None


def _change(before: Array, after: Array, held_out: HeldOut, class_weights: Array) -> _Change:
    old, _ = held_out.mean_and_error(before, class_weights)
    gain, standard_error = held_out.mean_and_error(before - after, class_weights)
    least_gain = max(_LEAST_RELATIVE_GAIN * abs(old), _STANDARD_ERRORS * standard_error)
    return _Change(old, old - gain, gain > least_gain)
