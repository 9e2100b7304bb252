"""A paragraph for a paper's methods section, with its citations."""

from omicsfdr import _store

_CITATIONS = {
    "Benjamini and Hochberg 1995": (
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and "
        "powerful approach to multiple testing. J R Stat Soc B 57, 289–300."
    ),
    "Boca and Leek 2018": (
        "Boca SM, Leek JT (2018). A direct approach to estimating false discovery rates "
        "conditional on covariates. PeerJ 6, e6035."
    ),
    "Efron 2005": "Efron B (2005). Local false discovery rates. Stanford University report.",
    "Robinson and Oshlack 2010": (
        "Robinson MD, Oshlack A (2010). A scaling normalization method for differential "
        "expression analysis of RNA-seq data. Genome Biol 11, R25."
    ),
    "Smyth 2004": (
        "Smyth GK (2004). Linear models and empirical Bayes methods for assessing differential "
        "expression in microarray experiments. Stat Appl Genet Mol Biol 3, article 3."
    ),
    "Stephens 2017": (
        "Stephens M (2017). False discovery rates: a new deal. Biostatistics 18, 275–294."
    ),
    "Storey and Tibshirani 2003": (
        "Storey JD, Tibshirani R (2003). Statistical significance for genomewide studies. "
        "PNAS 100, 9440–9445."
    ),
    "Sun and Stephens 2018": (
        "Sun L, Stephens M (2018). Solving the empirical Bayes normal means problem with "
        "correlated noise. arXiv:1812.07488."
    ),
}
_NULLS = {
    "theoretical": "the theoretical null",
    "mle": "an empirical null fitted by maximum likelihood",
    "central": "an empirical null fitted by central matching",
    "split": "a split-normal empirical null",
}


def methods_text(analysis: _store.Analysis) -> tuple[str, list[str]]:
    """What was done, and the works that it cites."""
    text = " ".join(filter(None, [_effects(analysis), _fit(analysis), _covariates(analysis)]))
    if len(analysis.groups) > 1:
        text += " Each comparison was fitted on its own."
    return text, [citation for short, citation in _CITATIONS.items() if short in text]


def _effects(analysis: _store.Analysis) -> str:
    params = analysis.params
    if params["standard_errors"] == "approximate" and "lfc" in analysis.fields:
        return "Standard errors were approximated from the fold changes and p-values."
    if params["standard_errors"] != "computed":
        return ""
    if params["replicates"] != "samples":
        return (
            "Log2 ratios of mean normalised counts were computed across cells, with standard "
            "errors from a quasi-Poisson deviance."
        )
    counts = (
        "Counts were summed for each sample and normalised by TMM (Robinson and Oshlack 2010). "
    )
    return counts * (params["scale"] != "log") + (
        "Log2 values were compared by t tests, paired where samples appeared in both groups, with "
        "variances moderated toward a mean-variance trend (Smyth 2004)."
    )


def _fit(analysis: _store.Analysis) -> str:
    what = "Fold changes" if "lfc" in analysis.fields else "z-scores"
    shrunk = f"{what} were shrunk, and local false sign rates and q-values estimated, by adaptive"
    if analysis.method == "ash":
        family = analysis.result(0).prior.family
        done = f"{shrunk} shrinkage (Stephens 2017) with a prior of {family} components"
    elif analysis.method == "cash":
        done = f"{shrunk} shrinkage with correlated noise (Stephens 2017; Sun and Stephens 2018)"
    elif analysis.method == "locfdr":
        null = _NULLS[analysis.params["null"]]
        done = f"Local false discovery rates were estimated with {null} (Efron 2005)"
    elif all(analysis.model(position)["pi0"] == 1 for position in analysis.positions()):
        done = "p-values were adjusted for the false discovery rate (Benjamini and Hochberg 1995)"
    else:
        done = "p-values were turned into q-values (Storey and Tibshirani 2003)"
    return f"{done}, in omicsfdr {analysis.params['version']}."


def _covariates(analysis: _store.Analysis) -> str:
    if "pi0" not in analysis.fields:
        return ""
    model = "a penalised logistic function"
    if analysis.method == "qvalue":
        model = f"a {analysis.params['link']} function (Boca and Leek 2018)"
    return (
        f"The share of null genes was modelled as {model} of {' and '.join(analysis.covariates)}."
    )
