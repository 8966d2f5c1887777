"""What separates the classes and whether the assumptions hold, all from the moments."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ldaspark.core.analysis.diagnostics import (
    BoxM,
    FTest,
    anova,
    box_m,
    collinear_features,
    manova,
    wilks_test,
)
from ldaspark.core.arrays import Array, pairwise_squared_distances
from ldaspark.core.data import Label
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.solve.fisher import fisher_rule
from ldaspark.core.solve.whitening import MatrixWhitener, whitener_of, within_deviations
from ldaspark.errors import InputError, listing, quietly
from ldaspark.results.curves import baseline_of
from ldaspark.results.markup import format_number
from ldaspark.results.notebook import summary_html

_AFTER_SELECTION = (
    "The features were selected on these same rows, so p is far too small: even noise would pass. "
    "Judge the model on held-out rows."
)
_MANOVA_TITLE = "Do the class means differ? (MANOVA)"
_FEATURES_TITLE = "Each feature alone, strongest first"
_BOX_TITLE = "Are the covariances equal? (Box's M)"
# The titles of the tables that tell of the rows, whichever model was fitted on them.
OF_THE_ROWS = (
    "Classes",
    "Variable selection",
    _MANOVA_TITLE,
    _FEATURES_TITLE,
    "Collinear features",
    _BOX_TITLE,
)
_MOST_PRINTED_ROWS = 30
_MOST_CLASSES_COMPARED = 50  # tables with a column for each class are unreadable beyond it


class Summary:
    """The canonical analysis of a model's training rows, as pandas tables. Print it to see all.

    For LDA the coefficients are the model's own, shrinkage included. For other methods they are
    those of plain LDA on the same rows. The tests always use the scatter as it was measured, and
    are None where there are more features than the rows can determine.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> summary = LinearDiscriminantAnalysis().fit(table).summary
    >>> summary.classes["rows"].tolist(), round(summary.manova["wilks"].statistic, 3)
    ([4.0, 4.0], 0.061)
    """

    def __init__(self, fit: Fit, names: Sequence[str], positive: Label | None = None) -> None:
        self._positive = positive
        self._fit = fit
        self._moments = fit.moments
        features = pd.Index(names, name="feature")
        self._features = features if fit.support is None else features[fit.support]
        self._classes = pd.Index(fit.moments.classes, name="class")

    @property
    def classes(self) -> pd.DataFrame:
        """Each class's rows (or their weight) and prior, and the outliers of a robust fit."""
        columns = {"rows": self._moments.counts, "prior": self._fit.rule.priors}
        if self._fit.outlier_rows is not None:
            columns["outliers"] = self._fit.outlier_rows
        return pd.DataFrame(columns, self._classes)

    @property
    def discriminants(self) -> pd.DataFrame:
        """Each one's eigenvalue, its share of their sum, and its canonical correlation."""
        eigenvalues = self._linear.eigenvalues
        columns = {
            "eigenvalue": eigenvalues,
            "share": self._linear.shares,
            "cumulativeShare": np.cumsum(self._linear.shares),
            "canonicalCorrelation": np.sqrt(eigenvalues / (1 + eigenvalues)),
        }
        return pd.DataFrame(columns, _discriminant_names(len(eigenvalues)))

    @property
    def manova(self) -> dict[str, FTest] | None:
        """Tests that the class means differ: wilks, pillai, hotelling-lawley and roy."""
        if not self._is_testable:
            return None
        return manova(self._tested_eigenvalues, self._rank, self._between_dof, self._tested.dof)

    @property
    def dimensionTests(self) -> pd.DataFrame | None:
        """Row i tests that discriminant i and all later ones separate nothing."""
        if not self._is_testable:
            return None
        eigenvalues = self._tested_eigenvalues
        tests = [
            wilks_test(eigenvalues, self._rank, self._between_dof, self._tested.dof, skip)
            for skip in range(min(self._rank, self._between_dof))
        ]
        table = pd.DataFrame(map(asdict, tests), _discriminant_names(len(tests)))
        return table.rename(columns={"statistic": "wilks"})

    @property
    def featureTests(self) -> pd.DataFrame:
        """Each feature's own F test, and the share of its variance that lies between classes."""
        return pd.DataFrame(anova(self._tested), self._features)

    @property
    def rawCanonicalCoefficients(self) -> pd.DataFrame:
        """Weights that turn centred features into discriminant scores. They do not classify."""
        return self._by_feature(self._linear.discriminants)

    @property
    def standardizedCanonicalCoefficients(self) -> pd.DataFrame:
        """The same weights for features in units of their within-class standard deviation."""
        deviations = within_deviations(self._moments)
        return self._by_feature(self._linear.discriminants * deviations[:, None])

    @property
    def structureMatrix(self) -> pd.DataFrame | None:
        """Within-class correlations of each feature with each discriminant."""
        if self._moments.form == "diagonal":
            return None
        directions = self._linear.discriminants
        covariances = self._moments.within @ directions / self._moments.dof
        score_deviations = np.sqrt(np.abs((covariances * directions).sum(axis=0)))
        scale = np.outer(within_deviations(self._moments), score_deviations)
        return self._by_feature(covariances / np.where(scale > 0, scale, np.nan))

    @property
    def centroids(self) -> pd.DataFrame:
        """The class means on the discriminants."""
        centroids = self._linear.centroids
        return pd.DataFrame(centroids, self._classes, _discriminant_names(centroids.shape[1]))

    @property
    def mahalanobisDistances(self) -> pd.DataFrame:
        """Distances (not squared) between the class means."""
        linear = self._linear
        means = linear.centroids if linear.white_means is None else linear.white_means
        distances = np.sqrt(pairwise_squared_distances(means, means))
        np.fill_diagonal(distances, 0.0)
        return pd.DataFrame(distances, self._classes, self._classes)

    def logOddsCoefficients(self, baseline: Label | None = None) -> pd.DataFrame:
        """log P(class | x) / P(baseline | x) = intercept + coefficients . x, for each other class.

        This is the form of logistic regression. The `baseline` is the first class by default.
        """
        classes = self._moments.classes
        if baseline is not None and baseline not in classes:
            raise InputError(f"There is no class {baseline!r}, only {listing(classes)}.")
        base = 0 if baseline is None else classes.index(baseline)
        slopes, intercepts = self._linear.centred_functions()
        functions = np.vstack([intercepts, slopes.T])
        with np.errstate(invalid="ignore"):  # two priors of zero
            odds = np.delete(functions - functions[:, [base]], base, axis=1)
        return pd.DataFrame(odds, ["(intercept)", *self._features], self._classes.delete(base))

    @cached_property
    def collinearity(self) -> pd.DataFrame | None:
        """Features that others nearly determine within classes, with the columns involved."""
        if not self._is_testable:
            return None
        collinear = list(collinear_features(self._moments, self._whitener.matrix))
        rows = [(each.inflation, tuple(self._features[each.partners])) for each in collinear]
        index = self._features[[each.feature for each in collinear]]
        return pd.DataFrame(rows, index, ["varianceInflation", "involves"])

    @cached_property
    def boxM(self) -> BoxM | None:
        """The test of equal covariances, if per-class moments were kept and none is singular."""
        if not self._is_testable:
            return None
        moments = self._moments.for_tests()
        return box_m(moments, self._whitener_of(moments).matrix)

    @property
    def selection(self) -> pd.DataFrame | None:
        """The feature that entered or left at each step, if features were selected."""
        steps = self._fit.steps
        if not steps:
            return None
        return pd.DataFrame(map(asdict, steps), pd.RangeIndex(1, len(steps) + 1, name="step"))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that applies, by title. A caveat is in a table's ``attrs["note"]``."""
        baseline = self._moments.classes[baseline_of(self._moments.classes, self._positive)]
        has_few_classes = len(self._classes) <= _MOST_CLASSES_COMPARED
        distances = self.mahalanobisDistances if has_few_classes else None
        log_odds = self.logOddsCoefficients(baseline) if has_few_classes else None
        strongest_first = self.featureTests.sort_values("f", ascending=False)
        candidates = {
            "Classes": self.classes,
            "Variable selection": self.selection,
            "Discriminants": self.discriminants,
            _MANOVA_TITLE: _table_of_tests(self.manova),
            "How many discriminants matter?": self.dimensionTests,
            _FEATURES_TITLE: strongest_first,
            "Raw canonical coefficients": self.rawCanonicalCoefficients,
            "Standardized canonical coefficients": self.standardizedCanonicalCoefficients,
            "Structure matrix": self.structureMatrix,
            "Class centroids": self.centroids,
            "Mahalanobis distances between classes": distances,
            f"Log odds against {baseline}": log_odds,
            "Collinear features": self.collinearity,
            _BOX_TITLE: _table_of_tests({"Box's M": self.boxM} if self.boxM else None),
        }
        tables = {}
        for title, table in candidates.items():
            if table is None or not len(table):
                continue
            if self._fit.chosen is not None and "p" in table and title != _BOX_TITLE:
                table.attrs["note"] = _AFTER_SELECTION
            tables[title] = table
        return tables

    def __str__(self) -> str:
        sections = []
        for title, table in self.tables().items():
            text = table.to_string(
                max_rows=_MOST_PRINTED_ROWS, max_cols=10, float_format=format_number
            )
            sections.append("\n".join([title, text, *table.attrs.values()]))
        return "\n\n".join(sections)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return summary_html(self)

    @cached_property
    def _linear(self) -> LinearRule:
        """The model's own linear rule, if it has one on these features and classes; else LDA's."""
        rule = self._fit.rule
        own = rule.plain_linear
        if own is not None:
            return replace(own, priors=rule.priors)
        return fisher_rule(self._moments, self._whitener, rule.priors)

    @cached_property
    def _whitener(self) -> MatrixWhitener:
        return self._whitener_of(self._moments)

    def _whitener_of(self, moments: Moments) -> MatrixWhitener:
        with quietly():  # the fit has warned of redundant features
            return whitener_of(moments.pooled(), list(self._features))

    @cached_property
    def _tested(self) -> Moments:
        return self._moments.pooled().for_tests()

    @property
    def _is_testable(self) -> bool:
        moments = self._moments
        return moments.form != "diagonal" and moments.is_determined and self._tested.is_determined

    @property
    def _tested_eigenvalues(self) -> Array:
        return fisher_rule(self._tested, self._whitener, self._fit.rule.priors).eigenvalues

    @property
    def _rank(self) -> int:
        """The number of features that are not redundant."""
        return int(self._whitener.matrix.shape[1])

    @property
    def _between_dof(self) -> int:
        return len(self._classes) - 1

    def _by_feature(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._features, _discriminant_names(values.shape[1]))


def _discriminant_names(count: int) -> pd.Index:
    return pd.Index([f"LD{axis + 1}" for axis in range(count)])


def _table_of_tests(tests: Mapping[str, FTest | BoxM] | None) -> pd.DataFrame | None:
    if tests is None:
        return None
    return pd.DataFrame([asdict(test) for test in tests.values()], list(tests))
