"""In words: how the sets of classes hold, and what setting rows aside gains."""

from ldaspark.results.evaluation import Evaluation

_SET_ASIDE = 0.1  # of the rows, as an example


def describe_doubts(evaluation: Evaluation) -> list[str]:
    """For a model that has held-out rows to go by."""
    if evaluation.coverage is None:
        return []
    sentences = [
        f"The sets hold the true class in {evaluation.coverage:.1%} of the rows, with "
        f"{evaluation.meanSetSize:.2f} classes on average."
    ]
    curve = evaluation.setAside.query("by == 'probability'")
    point = curve.iloc[(curve["share"] - _SET_ASIDE).abs().argmin()]
    if point["share"] > 0 and evaluation.errors:
        sentences.append(
            f"Setting aside the {point['share']:.1%} whose prediction has a probability below "
            f"{point['limit']:.4g} leaves an error of {point['errorRate']:.1%}."
        )
    return sentences
