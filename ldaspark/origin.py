"""What a result records about where it came from. It is stored, and read, as a plain dict."""

from typing import Any, NotRequired, TypedDict


class AutomaticChoice(TypedDict):
    """What `AutoDiscriminantAnalysis` chose, and how well that should do on new rows.

    Attributes:
        method: the winner, by the jobs' name for it, such as 'lda'.
        params: the params that were chosen for it.
        reason: why it won, as a sentence.
        sample_rows: how many rows the candidates were compared on.
        estimated_error: the error rate to expect.
        estimated_error_se: the standard error of that.
        estimated_log_loss: the log loss to expect.
        estimated_mean_cost: the mean cost to expect, if there are costs.
        guessing: the fields of a `Guess`, for the same rows.
        strongest_column: the column that predicts best by itself.
        strongest_column_error: its error rate, on held-out rows.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, 3, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> AutoDiscriminantAnalysis(methods=["lda"]).fit(table).origin["choice"]["method"]
    'lda'
    """

    method: str
    params: dict[str, Any]
    reason: str
    sample_rows: int
    estimated_error: float
    estimated_error_se: float
    estimated_log_loss: float
    estimated_mean_cost: float | None
    guessing: NotRequired[dict[str, Any]]
    strongest_column: NotRequired[str]
    strongest_column_error: NotRequired[float]


class Weights(TypedDict):
    """An origin's counts of these names, as sums of the rows' weights."""

    rows: float
    skipped_rows: float
    invalid: dict[str, float]


class Origin(TypedDict):
    """The inputs, row counts and versions behind a model, statistics or an evaluation.

    Keys that an earlier release did not record are absent from what it stored.

    Attributes:
        inputs: the first 100 paths that were read.
        reader: 'direct' if Python read the rows itself, and otherwise 'spark'.
        reader_reason: why, or how, such as 'its plan has a SortExec'.
        rows: how many were used.
        skipped_rows: how many were not.
        unlabelled_rows: those of the skipped that had no label.
        invalid: for each column, the rows that were skipped for it.
        weights: if the rows have weights, `rows`, `skipped_rows` and `invalid` as sums of those.
        created: the time, in UTC.
        versions: those of ldaspark and pyspark.
        table_version: that of a Delta table, or an Iceberg snapshot that was asked for.
        left_out: the columns that give no features, each with its reason.
        unfamiliar: counts by column of 'filled_cells', 'unseen_levels' and 'unseen_segments'.
        unseen_levels: for each column, a level that made a row invalid.
        words: for each column of numbers, a word that made a row invalid.
        outliers: for each class, the rows that a robust fit left out.
        choice: the record of an automatic choice.
        slices: for statistics and their models, the origin of each batch, with its 'params' and
            'fingerprint'.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"x": [1, 2, None, 4, 11, 12, 13, 15], "label": list("aaaabbbb")})
    >>> origin = LinearDiscriminantAnalysis(handleInvalid="skip").fit(table).origin
    >>> origin["rows"], origin["invalid"]
    (7, {'x': 1})
    """

    inputs: tuple[str, ...]
    rows: int
    skipped_rows: int
    invalid: dict[str, int]
    created: str
    versions: dict[str, str]
    reader: NotRequired[str | None]
    reader_reason: NotRequired[str]
    unlabelled_rows: NotRequired[int]
    weights: NotRequired[Weights]
    table_version: NotRequired[int]
    left_out: NotRequired[dict[str, str]]
    unfamiliar: NotRequired[dict[str, dict[str, int]]]
    unseen_levels: NotRequired[dict[str, str]]
    words: NotRequired[dict[str, str]]
    outliers: NotRequired[dict[str, int]]
    choice: NotRequired[AutomaticChoice]
    slices: NotRequired[tuple[dict[str, Any], ...]]
