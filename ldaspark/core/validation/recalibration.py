"""Calibrating a fitted rule on new rows, as far as they are evidence.

The best calibration for a few rows is wild, and that for rows without some class shuts the class
out. So the rule goes only part of the way there: each class as far as it has rows, and the scores
as far as the rule errs on enough rows. Errors measure the evidence since rows that a rule separates
cannot tell how sure it should be, and since a row counts once at most, however wrong it is.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ldaspark.core.arrays import Array, Matrix, log_softmax
from ldaspark.core.data import Block, Data
from ldaspark.core.outputs.novelty import linear_space
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.reference import Ranks, Reference
from ldaspark.core.rules.rule import CLASSIFYING, Calibration, Rule
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.core.validation.calibration import MOST_SCORES, calibrate, own_probabilities
from ldaspark.core.validation.held_out import FOLDS
from ldaspark.errors import InputError, listing, quietly, warn

_MOST_ROWS = 50_000
# From these on the rule goes the whole way, and below them in proportion, so that nothing jumps.
_ENOUGH_ROWS = 30  # of a class
_ENOUGH_IN_ALL = 2 * _ENOUGH_ROWS
_ENOUGH_ERRORS = 20
# Below these there is a warning.
_FEW_ROWS = 15
_FEW_ERRORS = 2


def calibrated_fit(fit: Fit, data: Data) -> Fit:
    """Make one pass, for a sample of the scores and distances of held-out rows.

    The priors move to the classes' shares of those rows, since the probabilities are to fit them.
    """
    rule = fit.rule
    space = None
    if not rule.has_space:
        space = replace(linear_space(fit.moments, data.names), support=fit.support)
    drawn = _sample_of_scores(rule, space or rule, data, fit.moments.counts)
    sample = drawn.mapped(lambda scores: scores[:, :-1])
    if len(np.unique(sample.rows.codes)) < 2:
        raise InputError(
            f"Calibration needs rows of at least two of the classes {listing(rule.classes)}."
        )
    calibrated = _calibrated_rule(rule, sample)
    weights = sample.rows.row_weights
    reference = Reference(
        priors=calibrated.priors,
        probabilities=Ranks.of(
            _held_out_probabilities(rule, calibrated, sample), weights, sample.draws
        ),
        distances=Ranks.of(drawn.rows.features[:, -1], weights, sample.draws),
        space=space,
    )
    return replace(fit, rule=calibrated, reference=reference)


def _held_out_probabilities(rule: Rule, calibrated: Rule, sample: Sample) -> Array:
    """Of each row's own class, by a calibration without its fold. With it, they would flatter.

    A row with a copy for every fold is never absent, so it keeps what the whole calibration gives.
    """
    rows = sample.rows
    scores = calibrated.calibration(rows.features)
    probabilities = own_probabilities(scores, calibrated.priors, rows.codes)
    dealt = np.flatnonzero(sample.draws < FOLDS)  # they lie by class, and then by chance
    for fold in range(min(FOLDS, len(dealt))):
        held = dealt[fold::FOLDS]
        others = sample.take(np.setdiff1d(np.arange(len(rows)), held))
        without = rule
        if len(np.unique(others.rows.codes)) > 1:
            with quietly():
                without = _calibrated_rule(rule, others)
        scores = without.calibration(rows.features[held])
        probabilities[held] = own_probabilities(scores, without.priors, rows.codes[held])
    return np.nan_to_num(probabilities)


def _calibrated_rule(rule: Rule, sample: Sample) -> Rule:
    rows = sample.rows
    counts = np.bincount(rows.codes, rows.row_weights, len(rule.classes))
    best = calibrate(
        rows.features,
        rows,
        sample.draws,
        counts,
        is_additive=rule.is_additive,
        needs_evidence=False,
    ).calibration

    observations = _observations(sample)
    sizes = np.bincount(rows.codes, observations, len(counts))
    errors = _expected_errors(rule, rows, observations, counts)
    _warn_of_little_evidence(rule, sizes, errors)

    class_steps = np.minimum(sizes / _ENOUGH_ROWS, 1)
    # The classes share one factor, so the rows of all are its evidence.
    step = round(min(sizes.sum() / _ENOUGH_IN_ALL, errors / _ENOUGH_ERRORS, 1.0), 6)
    calibration = _calibration_towards(rule, best, step, class_steps)
    priors = _priors_towards(rule.priors, counts, class_steps)
    return replace(rule.with_calibration(calibration), priors=priors)


def _sample_of_scores(rule: Rule, space: Rule, data: Data, shares: Array) -> Sample:
    """After a row's scores comes its distance to the nearest class."""
    classes = len(rule.classes)
    size = max(min(_MOST_ROWS, MOST_SCORES // classes), classes)
    return draw_sample(
        data.sparse() if rule.takes_sparse else data,
        rule.classes,
        shares,
        size,
        seed=0,
        least=max(size // (10 * classes), 1),
        transform=partial(_scores_and_distances, rule.trimmed(CLASSIFYING), space.trimmed(())),
        stored_a_row=classes + 1,
    )


def _scores_and_distances(rule: Rule, space: Rule, features: Matrix) -> Array:
    return np.column_stack([rule.own_log_likelihoods(features), space.nearest_distances(features)])


def _observations(sample: Sample) -> Array:
    """How many of the table's rows each row is worth. A class sums to Kish's effective size."""
    codes = sample.rows.codes
    weights = sample.rows.row_weights
    in_class = weights / np.bincount(codes, weights)[codes]
    usual_units = np.bincount(codes, in_class * sample.units)
    return weights / usual_units[codes]


def _expected_errors(rule: Rule, rows: Block, observations: Array, counts: Array) -> float:
    """The summed probabilities of wrong classes, under the rows' own shares as priors."""
    usable = np.flatnonzero(np.isfinite(rows.features).all(axis=1))
    with np.errstate(divide="ignore"):
        log_counts = np.log(counts)
    logs = log_softmax(rule.calibration(rows.features[usable]) + log_counts)
    own = logs[np.arange(len(usable)), rows.codes[usable]]
    return float(observations[usable] @ (1 - np.exp(own)))


def _warn_of_little_evidence(rule: Rule, sizes: Array, errors: float) -> None:
    by_class = dict(zip(rule.classes, sizes.round(9), strict=True))
    absent = [label for label, size in by_class.items() if size == 0]
    scarce = [label for label, size in by_class.items() if 0 < size < _FEW_ROWS]
    if absent:
        warn(
            f"Calibration has no rows of {listing(absent)}. Such a class keeps its prior and its "
            "place, and the others are calibrated among themselves."
        )
    if scarce:
        warn(
            f"Calibration has few rows of {listing(scarce)}. Such a class mostly keeps its prior "
            f"and its place; it takes {_ENOUGH_ROWS} rows to calibrate one fully."
        )
    elif errors < _FEW_ERRORS:
        warn(
            "The model hardly errs on these rows, so they cannot tell how sure it should be. "
            "Calibration leaves its scores nearly as they were."
        )


def _priors_towards(priors: Array, counts: Array, class_steps: Array) -> Array:
    """Each class gives up its step's part of its prior, and the rows share that out again."""
    given_up = class_steps * priors
    claims = class_steps * counts
    return priors - given_up + given_up.sum() * claims / claims.sum()


def _calibration_towards(
    rule: Rule, best: Calibration, step: float, class_steps: Array
) -> Calibration:
    if best.offsets is None:  # no row had finite scores
        return rule.calibration
    sharpness = _sharpness_towards(rule.sharpness, best.sharpness, step)
    tail = _tail_towards(rule.tail, best.tail, step)

    # A prior of 0 gives a class no border to keep, so it borrows that of the rarest.
    priors = np.maximum(rule.priors, rule.priors[rule.priors > 0].min())
    kept = _offsets_that_keep_borders(rule.calibration, priors, sharpness, tail)
    moves = step * (best.offsets - kept)
    # Only differences of offsets matter, so a class stays in place by moving as the others do.
    usual_move = np.average(moves, weights=class_steps * priors)
    offsets = kept + class_steps * moves + (1 - class_steps) * usual_move
    return Calibration(sharpness, offsets, tail)


def _sharpness_towards(current: float, best: float, step: float) -> float:
    """Half a step at most halves or doubles it, though the best may be nearly 0 or infinite."""
    if best < current:
        return (1 - step) * current + step * best
    return 1 / ((1 - step) / current + step / best)


def _tail_towards(current: float | None, best: float | None, step: float) -> float | None:
    """By reciprocals, as no tail is an infinite one."""
    reciprocal = (1 - step) / (current or np.inf) + step / (best or np.inf)
    return 1 / reciprocal if reciprocal else None


def _offsets_that_keep_borders(
    current: Calibration, priors: Array, sharpness: float, tail: float | None
) -> Array:
    """Without them, softer scores would leave more to the priors, and a rare class would lose."""
    zeros = np.zeros(len(priors))
    offsets = zeros if current.offsets is None else current.offsets
    biases = offsets + np.log(priors)
    # How far the favourite's score is below each class's where the two tie.
    gaps = (biases - biases.max())[None] / current.sharpness
    (before,) = Calibration(current.sharpness, zeros, current.tail)(gaps)
    (after,) = Calibration(sharpness, zeros, tail)(gaps)
    return offsets + after - before
