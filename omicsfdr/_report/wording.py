"""A report's sentences: the question, whether to trust the answer, and a paper's methods."""

from collections.abc import Iterable, Sequence

from omicsfdr._model.analysis import Analysis, View
from omicsfdr._model.contrast import Group, Pairing, SampleModel, Weights
from omicsfdr._model.contrasts import Origin
from omicsfdr._model.gene_sets import SetResults
from omicsfdr._report.nouns import Nouns
from omicsfdr._utils.messages import Notice


def question(views: Sequence[View], nouns: Nouns) -> tuple[str, list[str]]:
    """A title, and what "up" means on which units, in the user's own names."""
    analysis = views[0].analysis
    origin = analysis.contrasts.origin
    if origin.compared is None:
        tool = "" if origin.layout in ("plain", "given") else f" from {origin.layout}"
        details = [f"Fitted to a table of results{tool}."]
        if "z" in analysis.fields:
            details.append(
                nouns.say(
                    "A table doesn't record what was compared with what, so “up” means a positive "
                    "fold change or score there."
                )
            )
        return "Differential expression" if nouns.is_fold_change else "Test results", details

    reference = "the rest" if origin.reference == "rest" else origin.reference
    tested = origin.tested or (analysis.groups[0] if len(analysis.groups) == 1 else "each group")
    title, up = (
        f"{origin.compared}: {tested} against {reference}",
        f"higher in {tested} than in {reference}",
    )
    if named := _named_weights(view.contrast.group for view in views):
        title, up = (
            f"{origin.compared}: {len(named)} contrasts",
            "higher in the first than the second",
        )
        if len(named) == 1:
            tested, reference = named[0].side(1), named[0].side(-1)
            title = f"{named[0].column}: {tested} against {reference}"
            up = f"higher in {tested} than in {reference}"
    if origin.continuous:
        title, up = (
            f"The change for one unit of {origin.compared}",
            f"rising with {origin.compared}",
        )
    meaning = f"“Up” means {up}."
    if origin.interaction is not None:
        base = origin.interaction_reference
        title += f", by {origin.interaction} against {base}"
        meaning = (
            f"Each effect is the log2 fold change at one level of {origin.interaction}, less that "
            f"at {base}. So “up” means a greater rise there, or a smaller fall."
        )
    if origin.omnibus:
        title = f"Any effect of {origin.compared}"
        if origin.interaction is not None:
            title = f"Any interaction of {origin.compared} and {origin.interaction}"
        meaning = "An omnibus test says that something differs, but not where or which way."
    if origin.split_by is not None:
        title += f", within each {origin.split_by}"
    listed = [_definitions(named)] if len(named) > 1 else []
    return title, [*listed, meaning, *_design(origin, views)]


def _named_weights(groups: Iterable[Group]) -> list[Weights]:
    return list(dict.fromkeys(group.weights for group in groups if group.weights))


def _definitions(named: Sequence[Weights]) -> str:
    each = (f"“{w.name}” is {w.side(1)} against {w.side(-1)}, by {w.column}" for w in named)
    return "; ".join(each) + "."


def _design(origin: Origin, views: Sequence[View]) -> list[str]:
    if origin.replicates != "samples":
        return [
            "Each cell counts as one observation, so this describes the cells in hand. It says "
            "nothing of how donors would differ."
        ]
    models = [model for view in views if (model := view.contrast.group.model)]
    sentences = [f"Rows of one group with the same {origin.sample_key} make one sample."] * (
        origin.sample_key is not None
    )
    if any(model.pairing != "independent" for model in models):
        sentences.append(f"Samples that share their {origin.donor_key} are modelled as related.")
    adjusted = ", ".join(_adjusters(models))
    sentences.append(
        f"Adjusted for {adjusted}." if adjusted else "Not adjusted for any other column."
    )
    return sentences


def trust(views: Sequence[View], called: int, warnings: Sequence[Notice], fdr: float) -> str:
    """One sentence on whether to trust the counts."""
    analysis = views[0].analysis
    origin = analysis.contrasts.origin
    if origin.are_clusters:
        return (
            "No error rate holds for clusters that were found in these same data: clusters of pure "
            "noise get calls too. Use the list to rank markers."
        )
    if warnings:
        kinds = len({warning.kind for warning in warnings})
        reasons = "the reason below" if kinds == 1 else f"the {kinds} reasons below"
        return f"Read this result with care, for {reasons}."
    if called == 0:
        return "No gene is called."
    wrong = "unchanged" if analysis.rate == "qvalue" else "unchanged, or to change the other way"
    if threshold := analysis.threshold:
        wrong = f"changed by less than {2**threshold:.3g}-fold in the direction shown"
    expected = (
        f"None of the checks found a problem, so expect about {100 * fdr:g}% of the called genes "
        f"to be {wrong}"
    )
    if origin.replicates == "cells":
        return expected + "; more, if the groups were found by clustering these cells."
    if origin.decorrelate and all(view.contrast.group.pca for view in views):
        return expected + "."
    return expected + "; twice that or more, if genes have moved together by chance."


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
    "Wu and Smyth 2012": (
        "Wu D, Smyth GK (2012). Camera: a competitive gene set test accounting for inter-gene "
        "correlation. Nucleic Acids Res 40, e133."
    ),
    "Wang et al. 2017": (
        "Wang J, Zhao Q, Hastie T, Owen AB (2017). Confounder adjustment in multiple hypothesis "
        "testing. Ann Stat 45, 1863–1894."
    ),
}
_DECORRELATION = (
    "Effects and standard errors were then adjusted for chance correlation between genes{where} by "
    "omicsfdr's own method of decorrelation, which has not been peer reviewed. Effects were "
    "regressed on the principal components of the residuals (after Gagnon-Bartsch, Jacob and Speed "
    "2013; Wang et al. 2017), and the fit was compared with that in random rotations of the data."
)


def _decorrelation(groups: Sequence[Group], is_averaged: bool) -> Iterable[str]:
    """`is_averaged` if the method takes each case's tests, and not one for both."""
    yield _DECORRELATION.format(where=_share([group.pca is not None for group in groups]))
    probabilities = [group.probability for group in groups]
    if all(one is None for one in probabilities):  # As in formats 2 and 3.
        yield "As much of the fit was removed as those put down to chance."
        return
    if any(certain := [one == 1 for one in probabilities]):
        yield (
            f"That showed a broad response{_share(certain)} (probability over 0.999), so only the "
            "part of the first component that was put down to chance was removed."
        )
    if doubtful := [one for one in probabilities if one is not None and one < 1]:
        where = _share([one is not None and one < 1 for one in probabilities])
        yield (
            f"That gave a broad response a probability of {_range(doubtful, '.3f')}{where}. Genes "
            "were tested for the case of a response, with part of the first component removed, and "
            "for that of none, with the whole fit removed."
        )
        if not is_averaged:
            yield "The two were combined into one test, nearer the first if that was over 0.95."
    yield "A value 15 SDs from the others was left out of an effect if it made over half of it."


def describe_samples(origin: Origin, groups: Sequence[Group], is_averaged: bool) -> str:
    """What was compared with what, on how many samples, adjusted for what, and by which model."""
    models = [group.model for group in groups if group.model is not None]
    sentences = [_question(origin, groups)]
    tables = [group.samples for group in groups if group.samples and origin.reference == "rest"]
    if not origin.omnibus and any(len(set(table.groups)) > 2 for table in tables):
        sentences.append("Each group of the rest had its own mean, weighted by its samples.")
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
    if any(own := [model.has_own_variances for model in models]):
        sentences.append(f"Each compared group was weighted by its own variance{_share(own)}.")
    sentences += _centering(groups)
    if origin.decorrelate and any(group.pca for group in groups):
        sentences += _decorrelation(groups, is_averaged)
    return " ".join(sentences)


def _centering(groups: Sequence[Group]) -> Iterable[str]:
    if any(done := [group.is_centered for group in groups]):
        yield f"The effects were shifted to put the peak of their density at zero{_share(done)}."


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
    if named := _named_weights(groups):
        return (
            f"Contrasts of the groups' mean log2 values ({own} samples against {other}) were "
            f"estimated{within}: {_definitions(named)}"
        )
    tested = "Each tested group" if origin.tested is None else f"The group {origin.tested!r}"
    reference = "the rest" if origin.reference == "rest" else repr(origin.reference)
    return (
        f"{tested} of {origin.compared} ({own} samples) was compared with {reference} "
        f"({other} samples){within}."
    )


def _adjusters(models: Sequence[SampleModel]) -> list[str]:
    names = dict.fromkeys(name for model in models for name in model.adjusted_for)
    return [name + _share([name in m.adjusted_for for m in models]) for name in names]


def _linear_model(models: Sequence[SampleModel]) -> str:
    text = "Log2 values were fitted by a linear model"
    if terms := _adjusters(models):
        text += " adjusted for " + " and ".join(filter(None, [", ".join(terms[:-1]), terms[-1]]))
    weighted = [model.is_weighted for model in models]
    if not any(weighted):
        return f"{text}, with variances moderated toward a mean-variance trend (Smyth 2004)."
    return (
        f"{text}, with voom's precision weights{_share(weighted)} (Law et al. 2014), flattened for "
        "genes that vary more than the trend, and moderated variances (Smyth 2004)."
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


_GENE_SETS = (
    " Gene sets with at least {least} tested genes were compared with the other genes by "
    "omicsfdr's own test, which has not been peer reviewed: each sample was scored for each set, "
    "the scores were fitted by the same linear model, and the variance between genes was added. "
    "Like camera (Wu and Smyth 2012), it is competitive and allows for correlation between genes. "
    "Sets were called at a Benjamini-Hochberg adjusted p-value ≤ {fdr:g}."
)


def methods_text(
    analysis: Analysis, gene_sets: Iterable[SetResults], fdr: float
) -> tuple[str, list[str]]:
    """What was done, and the works that it cites."""
    assert analysis.method is not None
    covariates = " and ".join(analysis.covariates) if "pi0" in analysis.fields else ""
    results = (view.fit for view in analysis.views())
    done = analysis.method.sentence({**analysis.params, "covariates": covariates}, results)
    text = f"{_effects(analysis)} {done}, in omicsfdr {analysis.params['version']}.".strip()
    if len(analysis.groups) > 1 and not analysis.method.is_joint:
        text += " Each comparison was fitted on its own."
    text += f" Genes were called at {analysis.rule(fdr)}."
    if sizes := {results.params["min_genes"] for results in gene_sets}:
        text += _GENE_SETS.format(least=_range(sizes, "d"), fdr=fdr)
    known = sorted({**CITATIONS, **analysis.method.citations}.items())
    return text, [citation for short, citation in known if short in text]


def _effects(analysis: Analysis) -> str:
    params = analysis.params
    tool = params.get("layout")
    taken = f"The tests were those of {tool}. " * (tool not in (None, "plain", "given"))
    if params["standard_errors"] == "approximate" and "lfc" in analysis.fields:
        return taken + "Standard errors were approximated from the fold changes and p-values."
    if params["standard_errors"] != "computed":
        return taken.strip()
    groups = [view.contrast.group for view in analysis.views()]
    if params["replicates"] != "samples":
        computed = (
            "Log2 ratios of mean normalised counts were computed across cells, with standard "
            "errors from a quasi-Poisson deviance."
        )
        return " ".join([computed, *_centering(groups)])
    return describe_samples(
        analysis.contrasts.origin, groups, "svalue_if_chance" in analysis.fields
    )
