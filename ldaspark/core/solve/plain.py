"""LDA on the moments of any method's fit, for what that method cannot tell itself."""

from collections.abc import Sequence

from ldaspark.core.arrays import inverse_roots
from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.linear import LinearRule
from ldaspark.core.solve.fisher import fisher_rule
from ldaspark.core.solve.whitening import whitener_of, within_variances
from ldaspark.core.solve.wide import DualWhitener
from ldaspark.errors import quietly


def plain_lda(moments: Moments, names: Sequence[str], shrinkage: float = 0.0) -> LinearRule:
    priors = moments.counts / moments.total
    if moments.form == "diagonal":
        scales = inverse_roots(within_variances(moments))
        return fisher_rule(moments, DualWhitener.diagonal(scales), priors)
    with quietly():  # the fit has warned of redundant features
        return fisher_rule(moments, whitener_of(moments.pooled(), names, shrinkage), priors)
