"""The plain sentences that open a report: how well the classes separate, and by what."""

from dataclasses import replace

import numpy as np

from ldaspark.core.analysis.evaluation import evaluation_of
from ldaspark.core.labels import label_text
from ldaspark.errors import counted
from ldaspark.report.evidence import Evidence

# By the balanced error over a guess's, which neither the classes' shares nor the priors move.
_VERDICTS = ((0.05, "very well"), (0.2, "well"), (0.6, "in part"))


def describe(evidence: Evidence) -> list[str]:
    says = (_accuracy, _rare_class, _threshold, _confusions, _separation)
    return [text for say in says if (text := say(evidence))]


def _accuracy(evidence: Evidence) -> str:
    found, moments = evidence.evaluation, evidence.fit.moments
    counts = found.byClass["rows"]
    text = ""
    if (present := int((counts > 0).sum())) > 1:
        gain = _least_balanced_error(evidence) / (1 - 1 / present)
        verdict = next((words for limit, words in _VERDICTS if gain < limit), "poorly")
        auc = "" if found.auc is None else f" (AUC {found.auc:.3f})"
        text = f"The model tells the {len(counts):,} classes apart {verdict}{auc}. "
    text += (
        f"{'It' if text else 'The model'} gets {found.errors:,.0f} of "
        f"{counted(found.weight, 'row')} wrong ({found.errorRate:.1%}), where always guessing the "
        f"largest class gets {1 - counts.max() / found.weight:.1%} wrong."
    )
    if found.meanCost is not None:
        text += f" It decides by costs, which come to {found.meanCost:.3g} a row."
    if np.allclose(counts, evidence.fit.moments_for_priors.counts, atol=0):
        text += " These look like the training rows, so expect more errors on new ones."
        if not moments.is_determined:
            text += (
                " With so few rows for the features, even random labels would separate here: "
                "only held-out rows can tell."
            )
    if found.unseenClasses:
        text += (
            f" The errors include {counted(found.unseenClasses.total(), 'row')} of classes "
            "that it never saw."
        )
    return text


def _least_balanced_error(evidence: Evidence) -> float:
    """What the scores reach when every class matters alike."""
    found, sample = evidence.evaluation, evidence.sample
    if (curve := found.curve) is not None:
        return float((1 - curve["recall"] + curve["falsePositiveRate"]).min() / 2)
    size = len(found.classes)
    rule = replace(evidence.fit.rule, priors=np.full(size, 1 / size), costs=None, thresholds=None)
    return min(found.balancedError, evaluation_of([sample], rule).balancedError)


def _rare_class(evidence: Evidence) -> str | None:
    found = evidence.evaluation
    if not evidence.has_rare_class:
        return None
    classes = found.byClass[found.byClass["rows"] > 0]
    rarest = classes.iloc[classes["rows"].argmin()]
    text = (
        f"The rarest class, {label_text(classes['rows'].idxmin())}, is "
        f"{rarest['rows'] / found.weight:.1%} of the rows. The model finds {rarest['recall']:.0%} "
        "of it"
    )
    if not np.isnan(rarest["precision"]):
        text += f", and is right {rarest['precision']:.0%} of the times that it predicts it"
    return f"{text}. The balanced error is {found.balancedError:.1%}."


def _threshold(evidence: Evidence) -> str | None:
    found = evidence.evaluation
    if (best := evidence.cheapest) is None:
        return None
    now = found.errorRate if found.meanCost is None else found.meanCost
    if now - best["cost"] <= 0.05 * abs(now):
        return None
    what, form = ("error rate", ".1%") if found.meanCost is None else ("mean cost", ".3g")
    return (
        f"On these rows the {what} is least, {best['cost']:{form}} against {now:{form}}, if "
        f"{evidence.class_names[1]} is predicted from a probability of {best['threshold']:.3g}."
    )


def _confusions(evidence: Evidence) -> str | None:
    mistakes = {
        cell: weight for cell, weight in evidence.evaluation.pairs.items() if cell[0] != cell[1]
    }
    if not mistakes or len(evidence.class_names) == 2:
        return None
    (true, said), weight = max(sorted(mistakes.items()), key=lambda item: item[1])
    names = evidence.class_names
    return (
        f"The commonest mistake is to take {names[true]} for {names[said]} "
        f"({counted(weight, 'row')})."
    )


def _separation(evidence: Evidence) -> str:
    shares = evidence.summary.featureTests["effectSize"].dropna().nlargest(3)
    (first, share), others = next(iter(shares.items())), list(shares.index[1:])
    text = (
        f"Taken alone, {first} separates the classes best: {share:.0%} of its "
        "variance lies between them."
    )
    if others:
        text += f" Next {'come' if len(others) > 1 else 'comes'} {' and '.join(others)}."
    carried = np.cumsum(evidence.projecting.shares)
    if len(carried) > 2 and carried[-1]:
        needed = int(np.searchsorted(carried, 0.9)) + 1
        text += (
            f" It takes {needed} of {len(carried):,} discriminants to carry 90% of the separation."
        )
    elif len(carried) == 2:
        text += f" The first of the two discriminants carries {carried[0]:.0%} of the separation."
    return text
