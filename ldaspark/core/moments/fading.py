"""Letting older rows count for less."""

from dataclasses import replace

import numpy as np

from ldaspark.core.moments.moments import Moments
from ldaspark.errors import require

# A weight that is lowered again and again would become 0, so it stops at this share of all.
_LEAST_SHARE = 1e-100


def decayed(moments: Moments, factor: float) -> Moments:
    """Every weight times the factor. An observation still counts once, so they are relative."""
    least_counts = _LEAST_SHARE * moments.total
    factors = factor * np.maximum(least_counts / moments.counts, 1)
    of_scatter = factors[:, None, None] if moments.form == "per-class" else factor
    return replace(
        moments,
        counts=moments.counts * factors,
        scatter=moments.scatter * of_scatter,
        rows=moments.table_rows,
        row_weights=moments.units * factors,
        relative=True,
        powers=None if moments.powers is None else moments.powers * factors[:, None],
    )


def factor_after(steps: int, half_life: float) -> float:
    return float(max(0.5 ** (steps / half_life), _LEAST_SHARE))


def check_half_life(half_life: float, param: str) -> None:
    require(half_life > 0, param, half_life, "above 0")
