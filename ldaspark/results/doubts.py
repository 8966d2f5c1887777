"""In words: how the sets of classes hold, and what setting rows aside gains."""

from ldaspark.core.labels import label_text
from ldaspark.results.evaluation import Evaluation

_LEAST_ROWS = 20  # of a class that is named
_SET_ASIDE = 0.1  # of the rows, as an example


def describe_doubts(evaluation: Evaluation) -> list[str]:
    """For a model that has held-out rows to go by."""
    by_class = evaluation.coverageByClass
    if by_class is None:
        return []
    sentences = [
        f"The sets hold the true class in {evaluation.coverage:.1%} of the rows, with "
        f"{evaluation.meanSetSize:.2f} classes on average."
    ]
    rows = evaluation.byClass["rows"].to_numpy() * evaluation.rows / evaluation.weight
    by_class = by_class[rows >= _LEAST_ROWS]
    if by_class.min() < by_class.max():
        least = label_text(by_class.idxmin())
        sentences.append(f"They do so least for {least}, in {by_class.min():.1%} of its rows.")
    if evaluation.costs is not None:  # then errors are not what it minimises
        return sentences
    curve = evaluation.setAside.query("by == 'probability'")
    point = curve.iloc[(curve["share"] - _SET_ASIDE).abs().argmin()]
    if point["share"] > 0 and evaluation.errors:
        sentences.append(
            f"Setting aside the {point['share']:.1%} whose prediction has a probability below "
            f"{point['limit']:.4g} leaves an error of {point['errorRate']:.1%}."
        )
    return sentences
