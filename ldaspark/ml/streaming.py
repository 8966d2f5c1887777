"""Training under Structured Streaming: the statistics of all batches so far, and their model.

A batch is added in one atomic write of path/state, which also records its number. Spark commits the
batch only after that, so a batch that it runs again is known, and is not added twice.
"""

import json
import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.streaming import DataStreamWriter

from ldaspark.core.decay import check_half_life, factor_after
from ldaspark.core.methods.method import MomentMethod
from ldaspark.engine.spark.dispatch import runner_for
from ldaspark.engine.spark.sessions import is_classic
from ldaspark.engine.table_data import NoRowsLeftError
from ldaspark.errors import InputError, ScanUnavailableError
from ldaspark.features.choice import AUTO
from ldaspark.files.places import locate, locate_by_pyarrow
from ldaspark.ml.datasets import is_spark_frame
from ldaspark.ml.params import InputParams
from ldaspark.ml.session_folders import folder_at
from ldaspark.ml.statistics import ClassStatistics
from ldaspark.store import stored
from ldaspark.store.folders import FileFolder
from ldaspark.store.states import StatisticsState, StreamState

log = logging.getLogger("ldaspark")

_COUNTS = ("rows", "skipped_rows", "unlabelled_rows")


class _Estimator(Protocol):
    def method(self) -> MomentMethod: ...
    def fitStatistics(self, statistics: ClassStatistics) -> Any: ...
    def _all_params(self) -> dict[str, Any]: ...
    def _given_params(self) -> dict[str, Any]: ...


def stream_writer(
    estimator: _Estimator, stream: DataFrame, path: str | os.PathLike[str], half_life: float | None
) -> DataStreamWriter:
    if not (is_spark_frame(stream) and stream.isStreaming):
        raise InputError("fitStream takes a streaming DataFrame. For any other table, call fit.")
    estimator.method().check_needs_no_rows()
    if half_life is not None:
        check_half_life(half_life, "halfLife")
    if estimator._all_params()["categoricalCols"] == AUTO:
        raise InputError(
            "A stream's first rows cannot tell categories from ids, so name them in "
            "categoricalCols, in place of 'auto'."
        )
    path = os.fspath(path).rstrip("/")
    learner = _Learner(estimator, path, half_life, _settings(estimator, stream, half_life))
    spark = stream.sparkSession
    learner.load(folder_at(f"{path}/state", spark))  # to refuse a change at once
    checkpoint = f"{path}/checkpoint"
    if is_classic(spark):  # whose JVM may be in another folder
        checkpoint = locate(checkpoint, spark).uri
    return stream.writeStream.foreachBatch(learner.learn).option("checkpointLocation", checkpoint)


@dataclass(frozen=True)
class _Learner:
    """It keeps nothing between batches. On Connect it runs on the server."""

    estimator: _Estimator
    path: str
    half_life: float | None
    settings: Mapping[str, str]

    def learn(self, batch: DataFrame, number: int) -> None:
        spark = batch.sparkSession
        state_folder = self._folder("state", spark)
        state = self.load(state_folder)
        if number == state.batch == 0:  # it may be of a new checkpoint, and so of other rows
            state = StreamState(self.settings)
        if number == state.batch + 1:
            state = StreamState(self.settings, number, self._with_batch(state.statistics, batch))
            stored.save(stored.Stored("stream", "stream's state", state), state_folder, True)
        elif number != state.batch:
            raise InputError(
                f"Spark gives batch {number:,}, but {self.path}/state is ready for batch "
                f"{state.batch + 1:,}. It and the checkpoint belong together: restore both, or "
                "start with a new path."
            )
        if state.statistics is not None:  # also for a repeat, as the model may not have been saved
            self._save_model(state, spark)

    def load(self, folder: stored.Folder) -> StreamState:
        try:
            state: StreamState = stored.load(folder, "stream").value
        except stored.AbsentError:
            return StreamState(self.settings)
        changes = _changes(state.settings, self.settings)
        if changes:
            raise InputError(
                f"The stream at {self.path} was trained otherwise: {'; '.join(changes[:8])}. "
                "Undo that, or start with a new path."
            )
        return state

    def _with_batch(
        self, earlier: StatisticsState | None, batch: DataFrame
    ) -> StatisticsState | None:
        total = None if earlier is None else ClassStatistics(earlier)
        if total is not None and self.half_life is not None:
            total = total.decayed(factor_after(1, self.half_life))
        latest = self._statistics_of(batch)
        if latest is not None:
            total = latest if total is None else total + latest
        return None if total is None else _as_one_slice(total)

    def _statistics_of(self, batch: DataFrame) -> ClassStatistics | None:
        given = self.estimator._given_params()
        params = {name: given[name] for name in given.keys() & InputParams.declared().keys()}
        per_class = self.estimator.method().form == "per-class"
        try:
            return ClassStatistics.compute(batch, perClass=per_class, **params)
        except NoRowsLeftError as error:
            if error.skipped:
                log.warning("A batch adds nothing to %s. %s", self.path, error)
            return None

    def _save_model(self, state: StreamState, spark: SparkSession) -> None:
        assert state.statistics is not None
        try:
            model = self.estimator.fitStatistics(ClassStatistics(state.statistics))
        except InputError as error:  # such as one class alone, which later rows may mend
            log.warning("Batch %s gives no new model for %s. %s", state.batch, self.path, error)
            return
        stored.save(model.write().content, self._folder("model", spark), True)

    def _folder(self, name: str, spark: SparkSession) -> stored.Folder:
        """Connect cannot delete files, but this process can, if it sees what the server sees."""
        if not is_classic(spark):
            with suppress(ScanUnavailableError):
                place = locate_by_pyarrow(self.path, runner_for(spark).hadoop_settings)
                if (place / "checkpoint").exists():
                    return FileFolder(place / name)
        return folder_at(f"{self.path}/{name}", spark)


def _as_one_slice(statistics: ClassStatistics) -> StatisticsState:
    """With one record for all batches, which does not grow, and refuses no equal batch."""
    state = statistics.state()
    origin = statistics.origin
    record = {key: value for part in state.slices for key, value in part.items()}
    record.update({key: origin[key] for key in (*_COUNTS, "invalid")})
    record.update(inputs=(), fingerprint="stream")
    return replace(state, slices=(record,))


def _settings(estimator: _Estimator, stream: DataFrame, half_life: float | None) -> dict[str, str]:
    """What a restart must keep, as text."""
    params = estimator._all_params()
    del params["handleInvalid"]  # which is how a stream gets past a row that has stopped it
    params["halfLife"] = None if half_life is None else float(half_life)
    return {
        "the estimator": type(estimator).__name__,
        **{name: json.dumps(value, sort_keys=True) for name, value in params.items()},
        **{f"the column {name!r}": dtype for name, dtype in stream.dtypes},
    }


def _changes(before: Mapping[str, str], after: Mapping[str, str]) -> list[str]:
    """A param that only one side has is another method's, or is newer than the state."""
    changes = []
    for name in {**before, **after}:
        old = before.get(name, "absent")
        new = after.get(name, "absent")
        is_compared = name.startswith("the column") or (name in before and name in after)
        if is_compared and old != new:
            changes.append(f"{name} was {old}, and is now {new}")
    return changes
