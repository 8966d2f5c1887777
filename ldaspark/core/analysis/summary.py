"""What separates the classes and whether the assumptions hold, all from the moments."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ldaspark.core.analysis import significance
from ldaspark.core.data import Array, Label
from ldaspark.core.methods.fisher import LinearRule, fisher_rule, squared_gaps
from ldaspark.core.methods.neighbors import NeighborsRule
from ldaspark.core.moments import Moments
from ldaspark.core.rule import Fit
from ldaspark.core.whitening import DEPENDENT, MatrixWhitener, whitener_of
from ldaspark.errors import InputError, listing, quietly

_HIGH_INFLATION = 10.0
_AFTER_SELECTION = (
    "The features were selected on these same rows, so p is far too small: even noise would pass. "
    "Judge the model on held-out rows."
)
_MOST_PRINTED_ROWS, _MOST_CLASSES_COMPARED = 30, 50


class Summary:
    """The canonical analysis of a model's training rows, as pandas tables. Print it to see all.

    For LDA the coefficients are the model's own, shrinkage included. For other methods they are
    those of plain LDA on the same rows. The tests always use the scatter as it was measured, and
    are None where there are more features than the rows can determine.
    """

    def __init__(self, fit: Fit, names: Sequence[str]) -> None:
        self._fit, self._moments = fit, fit.moments
        features = pd.Index(names, name="feature")
        self._features = features if fit.support is None else features[fit.support]
        self._classes = pd.Index(fit.moments.classes, name="class")

    @property
    def classes(self) -> pd.DataFrame:
        """Each class's rows (or their weight) and prior, and the outliers of a robust fit."""
        columns = {"rows": self._moments.counts, "prior": self._fit.rule.priors}
        outliers = {} if self._fit.outlier_rows is None else {"outliers": self._fit.outlier_rows}
        return pd.DataFrame(columns | outliers, self._classes)

    @property
    def discriminants(self) -> pd.DataFrame:
        """Each one's eigenvalue, its share of their sum, and its canonical correlation."""
        values, shares = self._linear.eigenvalues, self._linear.shares
        columns = {
            "eigenvalue": values,
            "share": shares,
            "cumulativeShare": np.cumsum(shares),
            "canonicalCorrelation": np.sqrt(values / (1 + values)),
        }
        return pd.DataFrame(columns, self._axes(len(values)))

    @property
    def manova(self) -> dict[str, significance.FTest] | None:
        """Tests that the class means differ: wilks, pillai, hotelling-lawley and roy."""
        return significance.manova(*self._test_inputs) if self._is_testable else None

    @property
    def dimensionTests(self) -> pd.DataFrame | None:
        """Row i tests that discriminant i and all later ones separate nothing."""
        if not self._is_testable:
            return None
        inputs = self._test_inputs
        tests = [significance.wilks_test(*inputs, skip) for skip in range(min(inputs[1:3]))]
        table = pd.DataFrame(map(asdict, tests), self._axes(len(tests)))
        return table.rename(columns={"statistic": "wilks"})

    @property
    def featureTests(self) -> pd.DataFrame:
        """Each feature's own F test, and the share of its variance that lies between classes."""
        return pd.DataFrame(significance.univariate(self._tested), self._features)

    @property
    def rawCanonicalCoefficients(self) -> pd.DataFrame:
        """Weights that turn centred features into discriminant scores. They do not classify."""
        return self._by_feature(self._linear.discriminants)

    @property
    def standardizedCanonicalCoefficients(self) -> pd.DataFrame:
        """The same weights for features in units of their within-class standard deviation."""
        return self._by_feature(self._linear.discriminants * self._deviations[:, None])

    @property
    def structureMatrix(self) -> pd.DataFrame | None:
        """Within-class correlations of each feature with each discriminant."""
        if self._moments.form == "diagonal":
            return None
        directions = self._linear.discriminants
        covariances = self._moments.within @ directions / self._moments.dof
        spreads = np.sqrt(np.abs((covariances * directions).sum(axis=0)))
        scale = np.outer(self._deviations, spreads)
        return self._by_feature(covariances / np.where(scale > 0, scale, np.nan))

    @property
    def centroids(self) -> pd.DataFrame:
        """The class means on the discriminants."""
        centroids = self._linear.centroids
        return pd.DataFrame(centroids, self._classes, self._axes(centroids.shape[1]))

    @property
    def mahalanobisDistances(self) -> pd.DataFrame:
        """Distances (not squared) between the class means."""
        linear = self._linear
        means = linear.centroids if linear.white_means is None else linear.white_means
        distances = np.sqrt(squared_gaps(means, means))
        np.fill_diagonal(distances, 0.0)
        return pd.DataFrame(distances, self._classes, self._classes)

    def logOddsCoefficients(self, baseline: Label | None = None) -> pd.DataFrame:
        """log P(class | x) / P(baseline | x) = intercept + coefficients . x, for each other class.

        This is the form of logistic regression. The baseline is the first class by default.
        """
        classes = self._moments.classes
        if baseline is not None and baseline not in classes:
            raise InputError(f"There is no class {baseline!r}, only {listing(classes)}.")
        base = 0 if baseline is None else classes.index(baseline)
        coefficients, intercepts = self._linear.centred_functions()
        table = np.vstack([intercepts, coefficients.T])
        with np.errstate(invalid="ignore"):  # two priors of zero
            odds = np.delete(table - table[:, [base]], base, axis=1)
        return pd.DataFrame(odds, ["(intercept)", *self._features], self._classes.delete(base))

    @cached_property
    def collinearity(self) -> pd.DataFrame | None:
        """Features that others nearly determine within classes, with the columns involved."""
        if not self._is_testable:
            return None
        whitener, deviations = self._whitener.matrix, self._deviations
        scaled = whitener * deviations[:, None]
        precision = scaled @ scaled.T
        inflation = np.where(whitener.any(axis=1), np.diagonal(precision), np.inf)
        rows = {}
        for feature in np.flatnonzero(inflation > _HIGH_INFLATION):
            # Its standardised regression on the others; a redundant one is not among them.
            slopes = precision[feature] / inflation[feature]
            if np.isinf(inflation[feature]) and deviations[feature]:
                covariances = self._moments.within[feature] / self._moments.dof
                slopes = scaled @ (covariances @ whitener) / deviations[feature]
            slopes = np.abs(slopes) * (np.arange(len(slopes)) != feature)
            partners = [
                f for f in np.argsort(-slopes)[:5] if slopes[f] > max(0.2 * slopes.max(), DEPENDENT)
            ]
            rows[feature] = (inflation[feature], tuple(self._features[partners]))
        return pd.DataFrame(
            rows.values(), self._features[list(rows)], ["varianceInflation", "involves"]
        )

    @cached_property
    def boxM(self) -> significance.BoxM | None:
        """The test of equal covariances, if per-class moments were kept and none is singular."""
        if not self._is_testable:
            return None
        moments = self._moments.for_tests()
        return significance.box_m(moments, self._whiten(moments).matrix)

    @property
    def selection(self) -> pd.DataFrame | None:
        steps = self._fit.steps
        return (
            pd.DataFrame(map(asdict, steps), pd.RangeIndex(1, len(steps) + 1, name="step"))
            if steps
            else None
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that applies, by title. A caveat is in a table's ``attrs["note"]``."""
        few = len(self._classes) <= _MOST_CLASSES_COMPARED
        manova, box = self.manova, self.boxM
        tables = {
            "Classes": self.classes,
            "Variable selection": self.selection,
            "Discriminants": self.discriminants,
            "Do the class means differ? (MANOVA)": manova
            and pd.DataFrame(map(asdict, manova.values()), list(manova)),
            "How many discriminants matter?": self.dimensionTests,
            "Each feature alone, strongest first": self.featureTests.sort_values(
                "f", ascending=False
            ),
            "Raw canonical coefficients": self.rawCanonicalCoefficients,
            "Standardized canonical coefficients": self.standardizedCanonicalCoefficients,
            "Structure matrix": self.structureMatrix,
            "Class centroids": self.centroids,
            "Mahalanobis distances between classes": self.mahalanobisDistances if few else None,
            f"Log odds against {self._classes[0]}": self.logOddsCoefficients() if few else None,
            "Collinear features": self.collinearity,
            "Are the covariances equal? (Box's M)": box
            and pd.DataFrame([asdict(box)], ["Box's M"]),
        }
        found = {title: each for title, each in tables.items() if each is not None and len(each)}
        for title, table in found.items():
            if self._fit.chosen is not None and "p" in table and "Box" not in title:
                table.attrs["note"] = _AFTER_SELECTION
        return found

    def linear_rule(self) -> LinearRule:
        return self._linear

    def __str__(self) -> str:
        options = {"max_rows": _MOST_PRINTED_ROWS, "max_cols": 10, "float_format": format_number}
        return "\n\n".join(
            "\n".join([title, table.to_string(**options), *table.attrs.values()])
            for title, table in self.tables().items()
        )

    __repr__ = __str__

    @cached_property
    def _whitener(self) -> MatrixWhitener:
        return self._whiten(self._moments)

    def _whiten(self, moments: Moments) -> MatrixWhitener:
        with quietly():
            return whitener_of(moments.pooled(), list(self._features))

    @cached_property
    def _tested(self) -> Moments:
        return self._moments.pooled().for_tests()

    @cached_property
    def _plain(self) -> LinearRule:
        return fisher_rule(self._moments, self._whitener, self._fit.rule.priors)

    @cached_property
    def _linear(self) -> LinearRule:
        return linear_view(self._fit) or self._plain

    @property
    def _is_testable(self) -> bool:
        moments = self._moments
        return moments.form != "diagonal" and moments.is_determined and self._tested.is_determined

    @property
    def _test_inputs(self) -> tuple[Array, int, int, float]:
        features, groups = self._whitener.matrix.shape[1], len(self._classes) - 1
        rule = fisher_rule(self._tested, self._whitener, self._fit.rule.priors)
        return rule.eigenvalues, features, groups, self._tested.dof

    @property
    def _deviations(self) -> Array:
        return np.sqrt(np.maximum(self._moments.within_diagonal, 0) / self._moments.dof)

    def _by_feature(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._features, self._axes(values.shape[1]))

    def _axes(self, count: int) -> pd.Index:
        return pd.Index([f"LD{axis + 1}" for axis in range(count)])


def linear_view(fit: Fit) -> LinearRule | None:
    """The model's own linear rule, if it has one on the features and classes as they are."""
    rule = fit.rule.linear if isinstance(fit.rule, NeighborsRule) else fit.rule
    return replace(rule, priors=fit.rule.priors) if isinstance(rule, LinearRule) else None


def format_number(value: float) -> str:
    """Four significant digits, but whole numbers and thousands in full."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"
