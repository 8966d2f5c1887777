"""Training under Structured Streaming: the statistics of all batches so far, and their model.

A batch is added in one atomic write of path/state, which also keeps the state before it. Spark
commits the batch only after that. If it runs the batch again, perhaps with other rows, those take
the place of the first ones.
"""

import json
import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.streaming import DataStreamWriter

from ldaspark.core.arrays import add_by_key
from ldaspark.core.data import Label
from ldaspark.core.methods.method import MomentMethod
from ldaspark.core.moments.fading import check_half_life, factor_after
from ldaspark.engine.spark.dispatch import runner_for
from ldaspark.engine.spark.helper import is_classic
from ldaspark.engine.table_data import NoRowsLeftError
from ldaspark.errors import InputError, LimitError, ScanUnavailableError
from ldaspark.features.columns import AUTO
from ldaspark.files.locating import locate, locate_without_hadoop
from ldaspark.ml.datasets import as_table, is_spark_frame
from ldaspark.ml.inputs import Training
from ldaspark.ml.origin import summed_weights
from ldaspark.ml.params import InputParams
from ldaspark.ml.session_folders import folder_at
from ldaspark.ml.statistics import STREAM, ClassStatistics, slice_of
from ldaspark.store import stored
from ldaspark.store.folders import AbsentError, FileFolder, Folder
from ldaspark.store.states import ModelState, StatisticsState, StreamState

log = logging.getLogger("ldaspark")

_SKIPPED = ("skipped_rows", "unlabelled_rows")


class _Estimator(Protocol):
    @property
    def _method(self) -> MomentMethod: ...
    def fitStatistics(self, statistics: ClassStatistics) -> Any: ...
    def _all_params(self) -> dict[str, Any]: ...
    def _given_params(self) -> dict[str, Any]: ...


def stream_writer(
    estimator: _Estimator, stream: DataFrame, path: str | os.PathLike[str], half_life: float | None
) -> DataStreamWriter:
    if not (is_spark_frame(stream) and stream.isStreaming):
        raise InputError("fitStream takes a streaming DataFrame.", "For any other table, call fit.")
    estimator._method.check_needs_no_rows()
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
        if number == state.batch and (state.before or number == 0):
            state = state.before or StreamState(self.settings)
        if number == state.batch + 1:
            state = self._with_batch(state, batch)
            stored.save(stored.Stored("stream", "stream's state", state), state_folder, True)
        elif number == state.batch:
            batch.count()  # Spark must run it, or its stateful steps would save nothing
        else:
            raise InputError(
                f"Spark gives batch {number:,}, but {self.path}/state is ready for batch "
                f"{state.batch + 1:,}.",
                "It and the checkpoint belong together: restore both, or start with a new path.",
            )
        if state.statistics is not None:
            self._save_model(state, spark)

    def load(self, folder: Folder) -> StreamState:
        try:
            state: StreamState = stored.load(folder, "stream").value
        except AbsentError:
            return StreamState(self.settings)
        changes = _changes(state.settings, self.settings)
        if changes:
            raise InputError(
                f"The stream at {self.path} was trained otherwise: {'; '.join(changes[:8])}.",
                "Undo that, or start with a new path.",
            )
        return state

    def _with_batch(self, state: StreamState, batch: DataFrame) -> StreamState:
        total = None if state.statistics is None else ClassStatistics(state.statistics)
        if total is not None and self.half_life is not None:
            total = total.decayed(factor_after(1, self.half_life))
        unused = state.unused
        try:
            latest = ClassStatistics(self._statistics_of(batch, state.statistics))
            total = latest if total is None else total + latest
        except NoRowsLeftError as error:
            tally = error.tally
            counts = {"skipped_rows": tally.skipped, "unlabelled_rows": tally.unlabelled}
            unused = self._with_unused(
                unused, {**counts, "invalid": tally.faults.by_column()}, error
            )
        except LimitError as error:
            if self._inputs.getHandleInvalid() == "error":
                remedy = f"{error.remedy} handleInvalid='skip' leaves such a batch out."
                raise InputError(error.cause, remedy) from None
            unused = self._with_unused(unused, {"skipped_rows": batch.count()}, error)
        statistics = None if total is None else _as_one_slice(total)
        before = replace(state, before=None)
        return StreamState(self.settings, state.batch + 1, statistics, unused, before)

    @property
    def _inputs(self) -> InputParams:
        given = self.estimator._given_params()
        names = given.keys() & InputParams._declared().keys()
        return InputParams(**{name: given[name] for name in names})

    def _statistics_of(self, batch: DataFrame, earlier: StatisticsState | None) -> StatisticsState:
        """With the columns of the earlier batches, whatever this one's values are."""
        inputs = self._inputs
        layout = None if earlier is None else earlier.layout
        training = Training.of(inputs, as_table(batch), is_stream=True, earlier=layout)
        method = self.estimator._method
        return slice_of(inputs, training, method.form == "per-class", method.needs_matrix)

    def _with_unused(
        self, unused: Mapping[str, Any], counts: Mapping[str, Any], reason: InputError
    ) -> Mapping[str, Any]:
        if counts["skipped_rows"]:
            log.warning("A batch adds nothing to %s. %s", self.path, reason)
        return _with_counts(unused, counts)

    def _save_model(self, state: StreamState, spark: SparkSession) -> None:
        assert state.statistics is not None
        (record,) = state.statistics.slices
        statistics = replace(state.statistics, slices=(_with_counts(record, state.unused),))
        folder = self._folder("model", spark)
        try:
            model = self._model_of(statistics, folder)
        except InputError as error:  # such as one class alone, which later rows may mend
            log.warning("Batch %s gives no new model for %s. %s", state.batch, self.path, error)
            return
        stored.save(model._stored(), folder, True)

    def _model_of(self, statistics: StatisticsState, folder: Folder) -> Any:
        """A new class, such as a mistyped one that the priors lack, must not hold up the others."""
        try:
            return self.estimator.fitStatistics(ClassStatistics(statistics))
        except InputError as error:
            is_known = np.isin(statistics.moments.classes, _classes_in(folder))
            if is_known.all() or not is_known.any():
                raise
            log.warning("The model at %s leaves the new classes out for now. %s", self.path, error)
        moments = statistics.moments.of_classes(np.flatnonzero(is_known))
        return self.estimator.fitStatistics(ClassStatistics(replace(statistics, moments=moments)))

    def _folder(self, name: str, spark: SparkSession) -> Folder:
        """Connect cannot delete files, but this process can, if it sees what the server sees."""
        if not is_classic(spark):
            with suppress(ScanUnavailableError, OSError):
                place = locate_without_hadoop(self.path, runner_for(spark).hadoop_settings)
                if (place / "checkpoint").exists():
                    return FileFolder(place / name)
        return folder_at(f"{self.path}/{name}", spark)


def _classes_in(folder: Folder) -> Sequence[Label]:
    try:
        model: ModelState = stored.load(folder, "model").value
    except AbsentError:
        return ()
    return model.fit.rule.classes


def _with_counts(record: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """With the rows that `more` has skipped added to its own."""
    counts = {key: record.get(key, 0) + more.get(key, 0) for key in _SKIPPED}
    invalid = add_by_key(record.get("invalid", {}), more.get("invalid", {}))
    if "weights" in record and more:  # those rows' own are not on record, so they get the mean
        mean = record["weights"]["rows"] / record["rows"]
        by_column = {name: mean * rows for name, rows in more["invalid"].items()}
        skipped = {"rows": 0, "skipped_rows": mean * more["skipped_rows"], "invalid": by_column}
        counts["weights"] = summed_weights([record, skipped])
    return {**record, **counts, "invalid": invalid}


def _as_one_slice(statistics: ClassStatistics) -> StatisticsState:
    """With one record for all batches, which does not grow, and refuses no equal batch."""
    state = statistics._state
    origin: Mapping[str, Any] = statistics.origin
    record = {key: value for part in state.slices for key, value in part.items()}
    summed = origin.keys() & {"rows", *_SKIPPED, "invalid", "weights"}
    record.update({key: origin[key] for key in summed})
    record.update(inputs=(), fingerprint=STREAM)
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
