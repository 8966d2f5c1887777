"""The plain sentences that open a report: how well, by what, and what to try next."""

import numpy as np
from scipy import special

from ldaspark.core.accumulator import moments_of
from ldaspark.core.analysis.significance import box_m
from ldaspark.core.methods.fisher import LinearRule, squared_gaps
from ldaspark.core.methods.quadratic import QuadraticRule
from ldaspark.core.whitening import whitener_of
from ldaspark.errors import counted, quietly
from ldaspark.report.evidence import Evidence

_MOST_CELLS_COMPARED = 20_000_000
_VERDICTS = ((0.05, "very well"), (0.2, "well"), (0.6, "in part"))  # by errors over a guess's


def describe(evidence: Evidence) -> list[str]:
    return [text for say in (_accuracy, _confusions, _separation) if (text := say(evidence))]


def advise(evidence: Evidence) -> list[str]:
    """A sentence for each check that fails."""
    checks = (_few_rows, _unequal_covariances, _outliers, _curved_boundaries)
    return [advice for check in checks if (advice := check(evidence))]


def _accuracy(evidence: Evidence) -> str:
    found, moments = evidence.evaluation, evidence.fit.moments
    counts = found.per_class()["rows"]
    guessing = 1 - counts.max() / found.rows
    gain = found.error_rate / guessing if guessing else 1.0
    verdict = next((words for limit, words in _VERDICTS if gain < limit), "poorly")
    opening = "The model"
    if guessing:
        opening += f" tells the {len(counts):,} classes apart {verdict}: it"
    text = (
        f"{opening} gets {found.errors:,.0f} of {counted(found.rows, 'row')} wrong "
        f"({found.error_rate:.1%}), where always guessing the largest class gets "
        f"{guessing:.1%} wrong."
    )
    if np.allclose(counts, moments.counts):
        text += " These look like the training rows, so expect more errors on new ones."
        if moments.width >= moments.dof:
            text += (
                " With so few rows for the features, even random labels would separate here: "
                "only held-out rows can tell."
            )
    if found.unseen:
        text += (
            f" The errors include {counted(found.unseen.total(), 'row')} of classes "
            "that it never saw."
        )
    return text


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


def _few_rows(evidence: Evidence) -> str | None:
    rule, moments = evidence.fit.rule, evidence.fit.moments
    is_unshrunken = isinstance(rule, LinearRule | QuadraticRule) and not rule.shrinkage
    if not is_unshrunken or moments.dof >= 5 * moments.width:
        return None
    return (
        f"{counted(moments.total, 'row')} are few for {counted(moments.width, 'feature')}, so the "
        "covariance is noisy. Try shrinkage (--shrinkage auto)."
    )


def _unequal_covariances(evidence: Evidence) -> str | None:
    rule, width = evidence.fit.rule, evidence.fit.moments.width
    if not isinstance(rule, LinearRule) or len(rule.classes) * width**2 > _MOST_CELLS_COMPARED:
        return None
    moments = moments_of([evidence.sample], "per-class")
    if len(moments.classes) < 2 or moments.counts.min() < 2 * width:
        return None
    with quietly():
        test = box_m(moments, whitener_of(moments.pooled(), evidence.names).matrix)
    if test is None or test.p > 0.001 or test.effectSize < 0.03:
        return None
    return (
        "The classes have different covariances (Box's M on the sample, p < 0.001), but "
        "LDA assumes one. Try QDA (--method qda), and compare on held-out rows."
    )


def _outliers(evidence: Evidence) -> str | None:
    if evidence.distances is None:
        return None
    distances, dof = evidence.distances
    far = distances > special.chdtri(dof, 0.001)
    share = np.average(far, weights=evidence.sample.frequencies)
    if far.sum() < 3 or share < 0.01:
        return None
    return (
        f"{share:.1%} of the sampled rows lie further from their class than 0.1% of Gaussian "
        "rows would. If they are faulty, use a robust fit (--robust)."
    )


def _curved_boundaries(evidence: Evidence) -> str | None:
    """Do a few neighbours' votes, which assume no shape, beat the model on the sample?"""
    rule, sample = evidence.fit.rule, evidence.sample
    is_gaussian = isinstance(rule, LinearRule | QuadraticRule)
    if not is_gaussian or len(sample) < 50 or len(rule.classes) > 300:
        return None
    gaps = squared_gaps(evidence.standardised, evidence.standardised)
    np.fill_diagonal(gaps, np.inf)
    first, second, third = sample.codes[np.argsort(gaps, axis=1)[:, :3]].T
    theirs = np.mean(np.where(second == third, second, first) != sample.codes)
    ours = np.mean(rule.decide(rule.classify(sample.features)[1]) != sample.codes)
    if ours - theirs < max(0.15 * ours, 2 * np.sqrt(ours / len(sample))) or not ours:
        return None
    return (
        f"On the sample, a vote of three neighbours gets {theirs:.1%} wrong against the model's "
        f"{ours:.1%}, so the boundaries are probably curved. Try a kernel (--method kernel)."
    )
