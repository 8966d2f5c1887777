"""From a table to the model of the method that does best on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ldaspark.core.auto.contest import METHODS, Verdict, hold_contest, verdict_of
from ldaspark.core.auto.leaks import warn_of_leaks
from ldaspark.core.bases.normal_scores import NormalScores, ScaledData
from ldaspark.core.data import Data
from ldaspark.core.limits import MOST_DENSITY, check_size
from ldaspark.core.methods.contestant import MOST_FOR_MATRICES
from ldaspark.core.methods.method import Method
from ldaspark.core.methods.shared_options import (
    DecisionOptions,
    Grouping,
)
from ldaspark.core.moments.accumulator import moments_of
from ldaspark.core.moments.moments import Moments, check_fittable
from ldaspark.core.options import Check, option
from ldaspark.core.rules.decision import Decision, resolve_priors
from ldaspark.core.rules.fit import Fit
from ldaspark.core.sampling.overview import Overview
from ldaspark.core.sampling.sample import Sample, draw_sample
from ldaspark.core.threads import blas_threads
from ldaspark.core.validation.held_out import FOLDS, HeldOut, Outcome
from ldaspark.core.validation.ridge_choice import validation_size
from ldaspark.errors import InputError, counted, listing, progress, quietly

_LEAST_ROWS = 200  # of the sample, however wide they are


@dataclass(frozen=True, eq=False)
class Choice:
    verdict: Verdict
    sample_rows: int
    fit: Fit  # of the winner, on all rows


@dataclass(frozen=True, kw_only=True)
class AutoMethod(Grouping, DecisionOptions, Method):
    methods: Sequence[str] | None = option(
        None,
        "the candidates: some of lda, flexible, qda and kernel",
        Check(lambda some: bool(some) and set(some) <= set(METHODS), f"some of {listing(METHODS)}"),
        details="Only the first two export as SQL.",
    )

    def fit(self, data: Data) -> Fit:
        with data.cached():
            return self.choose(data, Overview.gather(data)).fit

    def choose(self, data: Data, overview: Overview) -> Choice:
        """Two passes: a sample, on which the methods compete, and the winner's fit."""
        with data.cached():
            sample = self._draw_sample(data, overview)
            moments = moments_of([sample.as_table().rows], "diagonal")
            check_fittable(moments)
            held_out = HeldOut.of(
                sample,
                data.names,
                data.variables,
                self._decision(sample),
                self.seed,
                bool(self.group_col),
            )
            if not sparse.issparse(sample.rows.features):
                warn_of_leaks(held_out.sample.rows, data.variables)
            progress(f"Comparing methods on {counted(len(sample.rows), 'row')}")
            with blas_threads(1):
                contest = hold_contest(held_out, self.methods or METHODS)
            if not contest.outcomes:
                reasons = [f"{method}: {why}" for method, why in contest.passed_over.items()]
                raise InputError(
                    "No method can be validated on these rows.", f"{' '.join(reasons)}"
                )
            verdict = verdict_of(contest, held_out)
            with quietly():
                fit = self._fit_winner(verdict.winner, data, sample, held_out)
        return Choice(verdict, len(sample.rows), fit)

    def _draw_sample(self, data: Data, overview: Overview) -> Sample:
        """It stays sparse where the rows are wide and mostly zero."""
        width = len(data.names)
        classes = overview.classes
        check_size("diagonal", len(classes), 1)
        stored_a_row = max(overview.stored / overview.rows, 1)
        is_sparse = width > MOST_FOR_MATRICES and stored_a_row < MOST_DENSITY * width
        size, least = validation_size(stored_a_row if is_sparse else width, len(classes))
        sample = draw_sample(
            data.sparse() if is_sparse else data,
            classes,
            overview.counts,
            max(size, _LEAST_ROWS),
            self.seed,
            least=max(least, FOLDS),
            spare=0 if is_sparse else size,
            transform=sparse.csr_array if is_sparse else None,
            stored_a_row=stored_a_row if is_sparse else None,
        )
        return sample.without_absent_classes()

    def _decision(self, sample: Sample) -> Decision:
        rows = sample.rows
        counts = np.bincount(rows.codes, rows.row_weights)
        of_table = Moments(tuple(rows.classes), counts, np.zeros((len(counts), 0)), np.zeros(0))
        decision = Decision(classes=of_table.classes, priors=resolve_priors(self.priors, of_table))
        return decision.with_costs(self.costs).with_thresholds(self.thresholds)

    def _fit_winner(self, winner: Outcome, data: Data, sample: Sample, held_out: HeldOut) -> Fit:
        params = {"priors": self.priors, "seed": self.seed, "groupCol": self.group_col}
        params.update(winner.params)
        folds = held_out.folds if self.group_col else None
        scaling = None
        if params.get("scaling") == "normal-scores":
            scaling = NormalScores.of(held_out.sample.rows, data.variables)
            data = ScaledData(data, scaling)
            sample = sample.mapped(scaling)

        method = METHODS[winner.method].from_params(params)
        fit = method.fit_winner(data, sample, folds, winner.calibration)
        return replace(fit, scaling=scaling)
