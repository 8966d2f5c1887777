"""The plain sentences that open a report: the decision, how well it does, and by what."""

from dataclasses import replace

import numpy as np

from ldaspark.core.labels import label_text
from ldaspark.core.validation.evaluation import outcomes_of
from ldaspark.errors import counted
from ldaspark.results.counts import is_weighted, rows_in_words
from ldaspark.results.doubts import describe_doubts
from ldaspark.results.evidence import Evidence
from ldaspark.results.thresholds import cheapest_point, own_threshold, threshold_in_words

# By the balanced error over a guess's, which neither the classes' shares nor the priors move.
_VERDICTS = ((0.05, "very well"), (0.2, "well"), (0.6, "in part"))
_LEAST_THRESHOLD_GAIN = 0.05  # of the loss; a threshold chosen on these rows gains a little by luck


def describe(evidence: Evidence) -> list[str]:
    paragraphs = [
        _opening(evidence),
        _segments(evidence),
        _rare_class(evidence),
        _better_threshold(evidence),
        " ".join(describe_doubts(evidence.evaluation)),
        _commonest_mistake(evidence),
        _strongest_columns(evidence),
        _separation(evidence) if evidence.is_linear else None,
    ]
    return [paragraph for paragraph in paragraphs if paragraph]


def _opening(evidence: Evidence) -> str:
    evaluation = evidence.evaluation
    counts = evaluation.byClass["rows"]
    sentences = [_decision(evidence), _against_guessing(evidence), _verdict(evidence)]
    if np.allclose(counts, evidence.fit.moments_for_priors.counts, atol=0):
        sentences.append("These look like the training rows, so expect more errors on new ones.")
        if not evidence.fit.moments.is_determined:
            sentences.append(
                "With so few rows for the features, even random labels would separate here: "
                "only held-out rows can tell."
            )
    if evaluation.unseenClasses:
        unseen = rows_in_words(evaluation, evaluation.unseenClasses.total())
        sentences.append(f"The errors include {unseen} of classes that it never saw.")
    return " ".join(filter(None, sentences))


def _decision(evidence: Evidence) -> str:
    rule = evidence.fit.rule
    evaluation = evidence.evaluation
    positive = evaluation.positiveLabel
    threshold = own_threshold(rule, positive) if len(rule.classes) == 2 else None
    if threshold is not None:
        why = "" if rule.costs is None else ", as its costs ask"
        return (
            f"The model predicts {label_text(positive)} from a probability of {threshold:.3g}{why}."
        )
    if rule.costs is not None:
        return "The model predicts the class of least expected cost."
    if rule.thresholds is not None:
        return "The model predicts the class whose probability is largest for its threshold."
    return "The model predicts the likeliest class."


def _against_guessing(evidence: Evidence) -> str:
    """By what the decision minimises: the cost, or else the error under the priors."""
    evaluation = evidence.evaluation
    guess = evaluation.guessing
    rows = counted(evaluation.rows, "row")
    wrong = f"{evaluation.errors:,.0f} of {rows} wrong ({evaluation.errorRate:.1%})"
    if is_weighted(evaluation):
        wrong = f"{evaluation.errorRate:.1%} of the weight of {rows} wrong"
    errors = (
        f"It gets {wrong}, where always guessing the largest class gets "
        f"{guess.errorRate:.1%} wrong."
    )
    cost = evaluation.meanCost
    if cost is None or guess.meanCost is None:
        return " ".join(filter(None, [_under_priors(evidence), errors]))
    change = ""
    if guess.meanCost > 0 and cost >= 0:
        saved = 1 - cost / guess.meanCost
        change = f": it {'saves' if saved >= 0 else 'adds'} {abs(saved):.0%}"
    return (
        f"That costs {cost:.3g} a row, against {guess.meanCost:.3g} for the best rule with no "
        f"model, which is always to predict {label_text(guess.cheapest)}{change}. {errors} "
        "Errors are not what it minimises."
    )


def _under_priors(evidence: Evidence) -> str | None:
    priors = evidence.fit.rule.priors
    counts = evidence.fit.moments_for_priors.counts
    recalls = evidence.evaluation.byClass["recall"].to_numpy()
    if evidence.segments is not None:
        return None
    if np.allclose(priors, counts / counts.sum()) or np.isnan(recalls).any():
        return None
    return (
        f"With the classes in the shares of its priors, its error would be "
        f"{priors @ (1 - recalls):.1%}, against {1 - priors.max():.1%} for guessing."
    )


def _verdict(evidence: Evidence) -> str | None:
    evaluation = evidence.evaluation
    present = int((evaluation.byClass["rows"] > 0).sum())
    # A segment's priors are a part of its rule, so only a curve could set them aside.
    if present < 2 or (evidence.segments is not None and len(evaluation.classes) > 2):
        return None
    relative_error = _least_balanced_error(evidence) / (1 - 1 / present)
    how = next((words for limit, words in _VERDICTS if relative_error < limit), "poorly")
    has_auc = evaluation.auc is not None and len(evaluation.classes) == 2
    auc = f" (AUC {evaluation.auc:.3f})" if has_auc else ""
    return f"The model tells the {len(evaluation.classes):,} classes apart {how}{auc}."


def _least_balanced_error(evidence: Evidence) -> float:
    """What the scores reach when every class matters alike."""
    evaluation = evidence.evaluation
    curve = evaluation.curve
    if curve is not None and len(evaluation.classes) == 2:
        return float((1 - curve["recall"] + curve["falsePositiveRate"]).min() / 2)
    classes = len(evaluation.classes)
    equal_priors = np.full(classes, 1 / classes)
    rule = replace(evidence.fit.rule, priors=equal_priors, costs=None, thresholds=None)
    return min(evaluation.balancedError, outcomes_of([evidence.rows], rule).balanced_error)


def _segments(evidence: Evidence) -> str | None:
    table = evidence.segments
    if table is None:
        return None
    own = int(table["rows"][table["model"] == "own"].sum())
    return (
        f"The rows lie in {counted(len(table), 'segment')}. A segment's own model scores "
        f"{own / table['rows'].sum():.0%} of them, and the overall model any others."
    )


def _rare_class(evidence: Evidence) -> str | None:
    if not evidence.has_rare_class:
        return None
    evaluation = evidence.evaluation
    present = evaluation.byClass[evaluation.byClass["rows"] > 0]
    rarest = present.iloc[present["rows"].argmin()]
    name = label_text(present["rows"].idxmin())
    whole = "weight" if is_weighted(evaluation) else "rows"
    text = (
        f"The rarest class, {name}, is {rarest['rows'] / evaluation.weight:.1%} of the {whole}. "
        f"The model finds {rarest['recall']:.0%} of it"
    )
    if not np.isnan(rarest["precision"]):
        text += f", and is right {rarest['precision']:.0%} of the times that it predicts it"
    return f"{text}. The balanced error is {evaluation.balancedError:.1%}."


def _better_threshold(evidence: Evidence) -> str | None:
    evaluation = evidence.evaluation
    best = cheapest_point(evaluation)
    if best is None or len(evaluation.classes) > 2:
        return None
    if evaluation.meanCost is None:
        loss = evaluation.errorRate
        comparison = f"error rate is least, {best['cost']:.1%} against {loss:.1%}"
    else:
        loss = evaluation.meanCost
        comparison = f"mean cost is least, {best['cost']:.3g} against {loss:.3g}"
    if loss - best["cost"] <= _LEAST_THRESHOLD_GAIN * abs(loss):
        return None
    when = f"predicted from {threshold_in_words(best)}" if best["recall"] else "never predicted"
    return f"On these rows the {comparison}, if {label_text(evaluation.positiveLabel)} is {when}."


def _commonest_mistake(evidence: Evidence) -> str | None:
    names = evidence.class_names
    pairs = evidence.evaluation.pairs
    mistakes = sorted((true, predicted) for true, predicted in pairs if true != predicted)
    if not mistakes or len(names) == 2:
        return None
    true, predicted = max(mistakes, key=lambda pair: pairs[pair])
    rows = rows_in_words(evidence.evaluation, pairs[true, predicted])
    return f"The commonest mistake is to take {names[true]} for {names[predicted]} ({rows})."


def _strongest_columns(evidence: Evidence) -> str | None:
    table = evidence.importances
    if table is None or len(table) < 2:
        return None
    clear = table.index[table["importance"] > 2 * table["stdError"]]
    if not len(clear):
        return None
    best, *others = clear[:3]
    following = f", followed by {' and '.join(others)}" if others else ""
    return f"The model leans most on {best}{following}."


def _separation(evidence: Evidence) -> str:
    effects = evidence.summary.featureTests["effectSize"].dropna().nlargest(3)
    best, *others = effects.index
    sentences = [
        f"Taken alone, {best} separates the classes best: {effects.iloc[0]:.0%} of its "
        "variance lies between them."
    ]
    if others:
        verb = "come" if len(others) > 1 else "comes"
        sentences.append(f"Next {verb} {' and '.join(others)}.")
    carried = np.cumsum(evidence.projecting.shares)
    if len(carried) > 2 and carried[-1]:
        needed = int(np.searchsorted(carried, 0.9)) + 1
        sentences.append(
            f"It takes {needed} of {len(carried):,} discriminants to carry 90% of the separation."
        )
    elif len(carried) == 2:
        sentences.append(
            f"The first of the two discriminants carries {carried[0]:.0%} of the separation."
        )
    return " ".join(sentences)
