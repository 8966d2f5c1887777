"""From a table to the model of the method that does best on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ldaspark.core.arrays import dense_columns
from ldaspark.core.auto.contest import METHODS, Verdict, hold_contest, hold_final, verdict_of
from ldaspark.core.auto.copies import copies_by_chance, warn_of_copies, warn_of_grouped_cells
from ldaspark.core.auto.leaks import Strongest, strongest_column, warn_of_leaks
from ldaspark.core.bases.normal_scores import ScaledData
from ldaspark.core.data import Data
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
from ldaspark.core.sampling.sample import Sample
from ldaspark.core.threads import blas_threads
from ldaspark.core.validation.drawing import draw_for_judging
from ldaspark.core.validation.held_out import FOLDS, HeldOut, Outcome
from ldaspark.core.validation.references import with_reference
from ldaspark.core.variables import Variable
from ldaspark.errors import counted, listing, progress, quietly

_MOST_LEVELS = 50_000  # whose indicators stay sparse


@dataclass(frozen=True, eq=False)
class Choice:
    verdict: Verdict
    sample_rows: int
    fit: Fit  # of the winner, on all rows
    strongest: Strongest | None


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

    @property
    def most_levels(self) -> int:
        return _MOST_LEVELS

    def choose(self, data: Data, overview: Overview) -> Choice:
        """The methods compete on a sample. The best of them then do so on all rows."""
        with data.cached():
            stored_a_row = overview.stored / overview.rows
            sample = draw_for_judging(
                data, overview.classes, overview.counts, stored_a_row, self.seed
            )
            check_fittable(moments_of([sample.as_table().rows], "diagonal"))
            of_sample = partial(
                HeldOut.of,
                names=data.names,
                variables=data.variables,
                decision=self._decision(sample),
                folds=self.folds(FOLDS, self.seed),
            )
            heats = of_sample(sample)
            final = heats if sample.complete else of_sample(sample.with_spare or sample, table=data)
            warn_of_leaks(heats.sample.rows, data.variables)
            strongest = self._look_over(sample.with_spare or sample, data.variables)

            progress(f"Comparing methods on {counted(len(sample.rows), 'row')}")
            with blas_threads(1):
                contest = hold_contest(heats, self.methods or METHODS)
            with quietly():
                verdict = verdict_of(hold_final(contest, heats, final, self._shared_params), final)
                fit = self._fit_winner(verdict.winner, data, sample, final)
        return Choice(verdict, len(final.sample.rows), fit, strongest)

    def _look_over(self, sample: Sample, variables: Sequence[Variable]) -> Strongest | None:
        """It warns of copies, and gives the strongest column."""
        by_chance = copies_by_chance(sample, variables)
        if self.group_copies:
            warn_of_grouped_cells(sample, by_chance)
        elif not self.has_groups:
            warn_of_copies(sample, by_chance)
        # A row is held out with all its copies, unless new rows will be like it too.
        rows = sample.rows
        held = np.where(by_chance < 1, rows.row_weights, rows.row_weights / sample.draws)
        return strongest_column(rows, held, variables)

    @property
    def _shared_params(self) -> dict[str, Any]:
        """Those that a candidate takes over."""
        shared = {"priors", "seed", *Grouping.declared()}
        return {name: value for name, value in self.to_params().items() if name in shared}

    def _decision(self, sample: Sample) -> Decision:
        rows = sample.rows
        counts = np.bincount(rows.codes, rows.row_weights)
        of_table = Moments(tuple(rows.classes), counts, np.zeros((len(counts), 0)), np.zeros(0))
        decision = Decision(classes=of_table.classes, priors=resolve_priors(self.priors, of_table))
        return decision.with_costs(self.costs).with_thresholds(self.thresholds)

    def _fit_winner(self, winner: Outcome, data: Data, sample: Sample, held_out: HeldOut) -> Fit:
        method = METHODS[winner.method].from_params({**self._shared_params, **winner.params})
        folds = held_out.folds if self.has_groups else None
        if "scaling" not in winner.params:
            return with_reference(method.fit_winner(data, sample, folds, winner), winner, held_out)
        seen = held_out.narrowed.scaled(winner.params["scaling"])
        if seen.chosen is not None:
            sample = sample.mapped(partial(dense_columns, columns=seen.chosen))
            data = data.choose(seen.chosen)
        if seen.scaling is not None:
            sample = sample.mapped(seen.scaling)
            data = ScaledData(data, seen.scaling)
        fit = with_reference(method.fit_winner(data, sample, folds, winner), winner, seen)
        return replace(fit, chosen=seen.chosen, scaling=seen.scaling)
