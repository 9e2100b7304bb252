"""A comparison across samples in words, for the methods section of a paper."""

from collections.abc import Iterable, Sequence

from omicsfdr.effects._contrast import Group, Pairing, SampleModel
from omicsfdr.effects._contrasts import Origin

CITATIONS = {
    "Chen, Lun and Smyth 2016": (
        "Chen Y, Lun ATL, Smyth GK (2016). From reads to genes to pathways: differential "
        "expression analysis of RNA-Seq experiments using Rsubread and the edgeR quasi-likelihood "
        "pipeline. F1000Research 5, 1438."
    ),
    "Gagnon-Bartsch, Jacob and Speed 2013": (
        "Gagnon-Bartsch JA, Jacob L, Speed TP (2013). Removing unwanted variation from high "
        "dimensional data with negative controls. Technical report 820, Department of Statistics, "
        "University of California, Berkeley."
    ),
    "Law et al. 2014": (
        "Law CW, Chen Y, Shi W, Smyth GK (2014). voom: precision weights unlock linear model "
        "analysis tools for RNA-seq read counts. Genome Biol 15, R29."
    ),
    "Robinson and Oshlack 2010": (
        "Robinson MD, Oshlack A (2010). A scaling normalization method for differential "
        "expression analysis of RNA-seq data. Genome Biol 11, R25."
    ),
    "Smyth 2004": (
        "Smyth GK (2004). Linear models and empirical Bayes methods for assessing differential "
        "expression in microarray experiments. Stat Appl Genet Mol Biol 3, article 3."
    ),
    "Smyth, Michaud and Scott 2005": (
        "Smyth GK, Michaud J, Scott HS (2005). Use of within-array replicate spots for assessing "
        "differential expression in microarray experiments. Bioinformatics 21, 2067–2075."
    ),
    "Wang et al. 2017": (
        "Wang J, Zhao Q, Hastie T, Owen AB (2017). Confounder adjustment in multiple hypothesis "
        "testing. Ann Stat 45, 1863–1894."
    ),
}
_DECORRELATION = (
    "Effects and standard errors were then adjusted for chance correlation between genes{where} by "
    "omicsfdr's own method of decorrelation: effects were regressed on the principal components of "
    "the residuals (after Gagnon-Bartsch, Jacob and Speed 2013; Wang et al. 2017), and as much of "
    "the fit was removed as random rotations of the residuals put down to chance."
)


def describe_samples(origin: Origin, groups: Sequence[Group]) -> str:
    """What was compared with what, on how many samples, adjusted for what, and by which model."""
    models = [group.model for group in groups if group.model is not None]
    sentences = [_question(origin, groups)]
    if origin.scale != "log":
        summed = f"summed by {origin.sample_key}, " if origin.sample_key else ""
        filtered = "filtered (Chen, Lun and Smyth 2016) " if models else "filtered "
        sentences.append(
            f"Counts were {summed}{filtered}and normalised by TMM (Robinson and Oshlack 2010)."
        )
    if not models:
        # Format 1 has no models, and all its results were made this way.
        sentences.append(
            "Log2 values were compared by t tests, paired where samples appeared in both groups, "
            "with variances moderated toward a mean-variance trend (Smyth 2004)."
        )
        return " ".join(sentences)
    if origin.scale != "log":
        sentences.append("Their logarithms were corrected for the bias from unequal depth.")
    sentences += [_linear_model(models), *_donors(origin, models)]
    if any(pooled := [model.pooled > 0 for model in models]):
        weighted = [model.has_group_weights for model in models]
        how = f", with a weight for each such group{_share(weighted)}" if any(weighted) else ""
        sentences.append(f"Samples of the other groups entered the model{_share(pooled)}{how}.")
    if origin.decorrelate and any(done := [group.axes is not None for group in groups]):
        sentences.append(_DECORRELATION.format(where=_share(done)))
    return " ".join(sentences)


def _question(origin: Origin, groups: Sequence[Group]) -> str:
    own, other = (_range((group.sizes[side] for group in groups), ",") for side in (0, 1))
    within = f" within each {origin.split_by}" if origin.split_by else ""
    if origin.omnibus:
        what = f"Whether {origin.compared} has any effect"
        if origin.interaction:
            what = f"Whether the effect of {origin.compared} differs by {origin.interaction}"
        return f"{what} was tested{within} by a moderated F test, on {own} samples."
    if origin.interaction:
        within += (
            f" at each level of {origin.interaction}, less the same at "
            f"{origin.interaction_reference!r} (the interaction)"
        )
    if origin.continuous:
        change = f"The change for one unit of {origin.compared}"
        return f"{change} was estimated{within}, from {own} samples."
    tested = "Each tested group" if origin.tested is None else f"The group {origin.tested!r}"
    reference = "the rest" if origin.reference == "rest" else repr(origin.reference)
    return (
        f"{tested} of {origin.compared} ({own} samples) was compared with {reference} "
        f"({other} samples){within}."
    )


def _linear_model(models: Sequence[SampleModel]) -> str:
    names = dict.fromkeys(name for model in models for name in model.adjusted_for)
    terms = [name + _share([name in m.adjusted_for for m in models]) for name in names]
    text = "Log2 values were fitted by a linear model"
    if terms:
        text += " adjusted for " + " and ".join(filter(None, [", ".join(terms[:-1]), terms[-1]]))
    weighted = [model.is_weighted for model in models]
    if not any(weighted):
        return f"{text}, with variances moderated toward a mean-variance trend (Smyth 2004)."
    return (
        f"{text}, with precision weights{_share(weighted)} (Law et al. 2014), evened out for "
        "variable genes, and moderated variances (Smyth 2004)."
    )


def _donors(origin: Origin, models: Sequence[SampleModel]) -> Iterable[str]:
    def share(pairing: Pairing) -> str:
        return _share([model.pairing == pairing for model in models])

    if any(model.pairing == "paired" for model in models):
        yield f"The model had a term for each {origin.donor_key}{share('paired')}."
    if correlations := [m.correlation for m in models if m.correlation is not None]:
        yield (
            f"Samples with the same {origin.donor_key} were given a common correlation"
            f"{share('correlated')}, estimated at {_range(correlations, '.2f')} (Smyth, Michaud "
            "and Scott 2005)."
        )


def _share(applies: list[bool]) -> str:
    return "" if all(applies) else f" in {sum(applies)} of the {len(applies)} comparisons"


def _range(numbers: Iterable[float], style: str) -> str:
    ordered = sorted(numbers)
    return " to ".join(dict.fromkeys(format(end, style) for end in (ordered[0], ordered[-1])))
