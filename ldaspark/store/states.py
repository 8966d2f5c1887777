"""What a stored model or stored statistics hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ldaspark.core.moments.moments import Moments
from ldaspark.core.rules.fit import Fit
from ldaspark.core.rules.rule import Rule
from ldaspark.core.segments.fits import SegmentFits
from ldaspark.core.validation.tuning import Trial
from ldaspark.features.layout import Layout
from ldaspark.origin import Origin


@dataclass(frozen=True, eq=False)
class ModelState:
    fit: Fit
    layout: Layout
    origin: Origin
    trials: tuple[Trial, ...] = ()  # the candidates, if the model was tuned
    indexed: int | None = None  # the classes that the label's metadata has, if some had no rows
    segments: SegmentFits | None = None  # then the fit's rule is theirs, stacked

    def with_rule(self, rule: Rule) -> "ModelState":
        return replace(self, fit=replace(self.fit, rule=rule))


@dataclass(frozen=True, eq=False)
class StatisticsState:
    moments: Moments
    layout: Layout
    label: str
    slices: tuple[dict[str, Any], ...]  # the origin and fingerprint of each merged slice
    found: tuple[str, ...] = ()  # the categories that nobody named; a fit pools their rare levels

    @property
    def is_decayed(self) -> bool:
        return any("decay" in part for part in self.slices)

    @property
    def has_doubtful_weights(self) -> bool:
        """Whether some could count rows, and nobody has said if they do."""
        return any(part.get("doubtful_weights") for part in self.slices)


@dataclass(frozen=True, eq=False)
class StreamState:
    settings: Mapping[str, str]  # the estimator, its params and the stream's columns
    batch: int = -1  # the latest that is counted
    statistics: StatisticsState | None = None  # once a batch has had rows
    unused: Mapping[str, Any] = field(default_factory=dict)  # row counts of batches that gave none
    before: "StreamState | None" = None  # without the latest batch; format 3 lacks it
