"""Every flag, by section of the help. Each is named after the keyword argument that it sets."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

from omicsfdr._version import __version__

Flags = dict[str, dict[str, Any]]


def number_or_estimate(text: str) -> float | str:
    """The value of --alpha or --mode."""
    return text if text == "estimate" else float(text)


def numbers(text: str) -> list[float]:
    """Numbers apart by commas."""
    return [float(part) for part in text.split(",")]


def column_and_value(text: str) -> tuple[str, str]:
    """The value of --subset."""
    column, is_split, value = text.partition("=")
    if not (column and is_split):
        raise argparse.ArgumentTypeError(f"write COLUMN=VALUE, not {text!r}")
    return column, value


class _Last(argparse.Action):
    """The last value counts, as for any flag. But of two outputs, a user expects both."""

    def __call__(self, parser: Any, given: Any, value: Any, flag: Any = None) -> None:
        if (earlier := getattr(given, self.dest, value)) != value:
            print(
                f"omicsfdr: warning: Only the last {flag} counts, so {earlier!r} isn't written.",
                file=sys.stderr,
            )
        setattr(given, self.dest, value)


def _flag(help: str, metavar: str | None = None, **settings: Any) -> dict[str, Any]:
    return {"help": help, **({"metavar": metavar} if metavar else {}), **settings}


def _switch(help: str) -> dict[str, Any]:
    return _flag(help, action="store_true")


def _off(name: str, help: str) -> dict[str, Any]:
    return _flag(help, action="store_false", dest=name)


FILES: Flags = {
    "--format": _flag(
        "the input's format (default: found from its content)",
        choices=["csv", "tsv", "semicolon", "space", "xlsx", "parquet", "h5ad", "zarr"],
    ),
    "--output-format": _flag(
        "the output's format (default: from its extension; or else tsv for a table, and the "
        "input's own for an AnnData)",
        choices=["csv", "tsv", "xlsx", "parquet", "rnk", "h5ad", "zarr"],
    ),
    "--summary": _flag(
        "also write parameters, versions, warnings and calls as JSON", "FILE", action=_Last
    ),
    "--fdr": _flag("the rate at which the summary counts calls (default: 0.05)", "Q", type=float),
    "--threads": _flag("processes to fit groups in (default: 1)", "N", type=int),
    "--quiet": _switch("print only warnings and errors"),
    "--gene-symbols": _flag(
        "the column of symbols, for the report and an AnnData's table (default: one such as "
        "feature_name)",
        "COLUMN",
    ),
    "--key-added": _flag("the key in .uns, and the prefix of the new columns", "KEY"),
    "--group": _flag(
        "use only this group; can be repeated", "NAME", action="append", dest="groups"
    ),
}

FOR_READERS: Flags = {
    "--table": _flag("beside an AnnData, also write its results as a table", "FILE", action=_Last),
    "--report": _flag(
        "also write a page with the answer, every gene and plots", "FILE.html", action=_Last
    ),
    "--workbook": _flag(
        "also write a workbook with a sheet for each comparison", "FILE.xlsx", action=_Last
    ),
    "--title": _flag("the heading of the report and the workbook", "TEXT"),
}

GENE_SETS: Flags = {
    "--gene-sets": _flag("also test these sets, across samples", "FILE.gmt"),
    "--gene-sets-output": _flag(
        "their table (default: OUTPUT's name, with .gene_sets.tsv)", "FILE"
    ),
    "--min-genes": _flag("the fewest tested genes in a set (default: 10)", "N", type=int),
    "--ignore-case": _switch("match their genes in any case, as for human sets and mouse data"),
}

FITTING: Flags = {
    "--effect": _flag("the column of log fold changes, by name or by number from 1", "COLUMN"),
    "--se": _flag("the column of their standard errors", "COLUMN"),
    "--pvalue": _flag("the column of raw p-values", "COLUMN"),
    "--z": _flag("the column of z-scores, if there are no fold changes", "COLUMN"),
    "--log-base": _flag(
        "the scale of a table's effects; linear is for ratios (default: its tool's, or else 2)",
        choices=["2", "e", "10", "linear"],
    ),
    "--force": _switch("fit even what looks filtered, shrunk or inconsistent, with a warning"),
}

TABLES: Flags = {
    "--layout": _flag("the tool that made the table, if it isn't recognised", "TOOL"),
    "--group-column": _flag("a column with one contrast for each value", "COLUMN"),
    "--min-expression": _flag(
        "leave out rows with a mean expression, such as baseMean, below this", "X", type=float
    ),
}

ANY_TABLE: Flags = {
    "--gene-column": _flag("the column of identifiers", "COLUMN"),
    "--sheet": _flag("the sheet of a workbook, by name or by number from 1", "SHEET"),
    "--encoding": _flag("the encoding of text that is neither Unicode nor Windows-1252", "NAME"),
    "--limit-factor": _flag("multiply the limits on a table's size", "FACTOR", type=float),
}

COUNTS: Flags = {
    "--samples": _flag(
        "a sample sheet, with a row for each sample; INPUT is then a table of counts or log values",
        "SHEET",
    ),
    "--sample-column": _flag(
        "the sheet's column of names (default: the one that matches)", "COLUMN"
    ),
    "--log-offset": _flag(
        "compare log2(value + X): 1 for FPKM or TPM, and 0 for intensities", "X", type=float
    ),
    "--missing": _flag("the number that stands for a missing value, such as 0", "X", type=float),
}

STORED: Flags = {
    "--source": _flag('the key of the test results in .uns or .varm, or "var"', "KEY"),
    "--no-recompute": _off("recompute", "use scanpy's stored scores, without fold changes"),
}

MATRIX: Flags = {
    "--layer": _flag("the layer to compute effects from", "NAME"),
    "--scheduler": _flag("read and fit on the Dask cluster at this address", "ADDRESS"),
}

CONTRAST: Flags = {
    "--groupby": _flag("compare the groups of this column of the sheet, or of .obs", "COLUMN"),
    "--reference": _flag("the group to compare with (default: rest)", "NAME"),
    "--contrasts": _flag(
        "in place of those two, a sheet with a row for each comparison: id, variable, reference, "
        "target, and any blocking; A;B is the mean of two groups",
        "SHEET",
    ),
    "--exclude": _flag("leave this sample out; can be repeated", "SAMPLE", action="append"),
    "--subset": _flag(
        "use only the samples with this value; can be repeated",
        "COLUMN=VALUE",
        action="append",
        type=column_and_value,
    ),
    "--sample-key": _flag("the column that names biological replicates", "COLUMN"),
    "--split-by": _flag("repeat the comparison within each level of this column", "COLUMN"),
    "--rows": _flag("what one row is (default: auto)", choices=["auto", "cells", "samples"]),
    "--adjust-for": _flag(
        "a column that describes the samples, such as batch or age; can be repeated",
        "COLUMN",
        action="append",
    ),
    "--categorical": _flag(
        "a column whose numbers only name batches; can be repeated", "COLUMN", action="append"
    ),
    "--numeric": _flag(
        "a column of quantities, though written as 10 mg or used for blocking; can be repeated",
        "COLUMN",
        action="append",
    ),
    "--no-paired": _off("paired", "ignore that samples share donors"),
    "--paired": _flag(
        "the column that names the samples' donors (default: that of --sample-key)",
        "COLUMN",
        nargs="?",
        const=True,
    ),
    "--continuous": _switch("--groupby is a number; give the change for one unit"),
    "--interaction": _flag(
        "test how the effect differs between the levels of this column", "COLUMN"
    ),
    "--interaction-reference": _flag("the level to compare with (default: the first)", "NAME"),
    "--omnibus": _switch("one F test of all groups or all terms of the interaction, for qvalue"),
    "--pool": _flag(
        "let the other groups' samples inform the variances, or don't (default: where the compared "
        "ones leave under 6 degrees of freedom)",
        action=argparse.BooleanOptionalAction,
    ),
    "--decorrelate": _flag(
        "insist on taking chance correlation between genes out of the effects, or give the plain "
        "test (default: take it out wherever that can be done)",
        action=argparse.BooleanOptionalAction,
    ),
    "--center": _flag(
        "insist on putting the peak of the unchanged genes at zero, or don't (default: where it is "
        "clear, and off zero)",
        action=argparse.BooleanOptionalAction,
    ),
    "--scale": _flag(
        "what the matrix holds; log is for proteomics and arrays (default: auto)",
        choices=["auto", "counts", "normalized", "log1p", "log"],
    ),
    "--use-raw": _flag("use .raw, or not", action=argparse.BooleanOptionalAction),
    "--min-cells": _flag("the fewest cells of a sample in a group (default: 5)", "N", type=int),
    "--min-counts": _flag(
        "the count that a gene must reach in a group's worth of samples (default: 5)",
        "N",
        type=float,
    ),
}

_COVARIATES: Flags = {
    "--covariate": _flag(
        "a column that says how likely a gene is to change, or mean_expression or detection_rate; "
        "can be repeated",
        "NAME",
        action="append",
        dest="covariates",
    ),
    "--formula": _flag("the covariates as a formula, which is evaluated as Python", "FORMULA"),
}

_SHRINKAGE: Flags = {
    "--df": _flag("degrees of freedom of the standard errors (default: the source's)", type=float),
    "--null-weight": _flag("how much the null is favoured (default: 10)", "W", type=float),
    "--grid": _flag("the scales of the prior's components", "S1,S2,...", type=numbers),
    "--level": _flag("also give credible intervals at this level, such as 0.95", type=float),
    "--lfc-threshold": _flag("also give error rates for |log2 fold change| > T", "T", type=float),
}

_ALPHA: Flags = {
    "--alpha": _flag(
        "0 to 1, or estimate: how effects grow with their se (default: estimate; 0 where another "
        "flag fixes the prior's units)",
        type=number_or_estimate,
    )
}

METHODS: dict[str, Flags] = {
    "ash": {
        "--family": _flag(
            "the shape of the prior's components (default: auto, which is uniform with few degrees "
            "of freedom, and else normal)",
            choices=["auto", "normal", "uniform", "halfuniform", "+uniform", "-uniform"],
        ),
        **_ALPHA,
        "--mode": _flag(
            "the value to shrink toward, or estimate (default: 0)", type=number_or_estimate
        ),
        "--no-point-mass": _off("point_mass", "allow no effect to be exactly zero"),
        **_SHRINKAGE,
        **_COVARIATES,
    },
    "cash": {
        "--order": _flag("terms in the noise density; 0 gives ash (default: 10)", "L", type=int),
        "--gamma": _flag("the penalty on departing from normal noise (default: 10)", type=float),
        "--rho": _flag("the typical correlation between genes (default: 0.5)", type=float),
        **_SHRINKAGE,
        **_COVARIATES,
    },
    "mash": {
        "--correlation": _flag(
            "how the groups' errors correlate; auto uses the residuals, the design or else the "
            "z-scores (default: auto)",
            choices=["auto", "z", "independent"],
        ),
        "--patterns": _flag(
            "the patterns of sharing; auto learns some too (default: auto)",
            choices=["auto", "canonical"],
        ),
        **_ALPHA,
        **_SHRINKAGE,
    },
    "locfdr": {
        "--null": _flag(
            "how the null is found (default: mle)",
            choices=["theoretical", "mle", "central", "split"],
        ),
        "--bins": _flag("bins of the histogram (default: 119)", "N", type=int),
        "--df": _flag(
            "degrees of freedom of the density (default: 7; more if z is far-flung)", type=int
        ),
        "--basis": _flag(
            "the shape of the log density (default: spline)", choices=["spline", "polynomial"]
        ),
    },
    "qvalue": {
        **_COVARIATES,
        "--link": _flag(
            "the regression on covariates (default: logistic)", choices=["logistic", "linear"]
        ),
        "--lambdas": _flag(
            "one threshold, or four or more (default: 0.05 to 0.95)", "L1,L2,...", type=numbers
        ),
        "--pi0-method": _flag(
            "how thresholds are combined (default: smoother)", choices=["smoother", "bootstrap"]
        ),
        "--pi0": _flag(
            "use this share of nulls; 1 gives Benjamini and Hochberg's method", type=float
        ),
        "--min-pi0": _flag(
            "the floor under an estimated share of nulls (default: 0.15)", type=float
        ),
        "--pfdr": _switch("give the positive FDR, which is conditional on making a call"),
    },
}


def keywords(flags: Flags) -> dict[str, str]:
    """The flag for each keyword argument."""
    return {
        settings.get("dest", flag[2:].replace("-", "_")): flag for flag, settings in flags.items()
    }


def sections(command: str) -> dict[str, Flags]:
    """A command's flags under their headings."""
    design = {
        "for a table of counts": COUNTS,
        "the comparison, from counts or an AnnData": CONTRAST,
        "gene sets": GENE_SETS,
    }
    if command == "contrast":
        return design | {"input and output": FILES | ANY_TABLE, "for an AnnData": MATRIX}
    return design | {
        "input and output": FOR_READERS | FILES | ANY_TABLE,
        "method": METHODS[command],
        "for a table of results": FITTING | TABLES,
        "for an AnnData": STORED | MATRIX,
    }


# Each command's purpose, and examples.
_COMMANDS = {
    "ash": (
        "shrink fold changes, and give false sign rates and q-values",
        "omicsfdr ash counts.tsv --samples sheet.csv --contrasts contrasts.csv -o results.tsv",
        "omicsfdr ash counts.tsv --samples sheet.csv --groupby condition --reference control \\",
        "    --adjust-for batch -o results.tsv --report report.html",
        "omicsfdr ash deseq2.csv -o shrunk.tsv --report report.html",
        "omicsfdr ash markers.h5ad -o markers.h5ad --lfc-threshold 1",
        "omicsfdr ash cells.h5ad -o response.tsv --groupby condition --reference control \\",
        "    --sample-key donor --split-by cell_type",
    ),
    "cash": (
        "the same as ash, allowing for correlation between genes",
        "omicsfdr cash limma.csv -o shrunk.tsv --level 0.95",
    ),
    "mash": (
        "the same as ash, sharing evidence between groups such as cell types",
        "omicsfdr mash cells.h5ad -o response.tsv --groupby condition --reference control \\",
        "    --sample-key donor --split-by cell_type",
        "omicsfdr mash muscat.csv -o shrunk.tsv --report report.html",
    ),
    "locfdr": (
        "local false discovery rates with an empirical null, and power",
        "omicsfdr locfdr limma.csv -o lfdr.tsv --summary power.json",
    ),
    "qvalue": (
        "q-values, with the share of null genes adjusted for covariates",
        "omicsfdr qvalue deseq2.csv -o qvalues.xlsx --covariate baseMean",
        "cat edger.csv.gz | omicsfdr qvalue - -o - > qvalues.tsv",
    ),
    "contrast": (
        "fold changes and standard errors from counts or an AnnData",
        "omicsfdr contrast cells.h5ad -o contrast.h5ad --groupby condition --sample-key donor",
    ),
}


def build_parser() -> argparse.ArgumentParser:
    """Flags that aren't given stay absent, so that the library's own defaults apply."""
    parser = argparse.ArgumentParser(
        prog="omicsfdr",
        description="Shrunken fold changes and false discovery rates for differential expression.",
        epilog=f"example:\n  {_COMMANDS['ash'][1]}\n\nomicsfdr COMMAND --help has more.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (purpose, *examples) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            usage="%(prog)s INPUT -o OUTPUT [options]",
            epilog="examples:\n  " + "\n  ".join(examples),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            argument_default=argparse.SUPPRESS,
            # A shortened flag would break as soon as a new one began the same way.
            allow_abbrev=False,
        )
        inputs = f"a table of counts{' or of test results' * (name != 'contrast')}, .h5ad or .zarr"
        command.add_argument("input", metavar="INPUT", help=f"{inputs}; - for standard input")
        command.add_argument(
            "-o",
            "--output",
            required=True,
            action=_Last,
            help="where to write: a table, an AnnData, or .rnk for GSEA; - for standard output",
        )
        for heading, flags in sections(name).items():
            section = command.add_argument_group(heading)
            for flag, settings in flags.items():
                section.add_argument(flag, **settings)
    return parser


def parse(argv: Sequence[str]) -> dict[str, Any]:
    """Parse, or exit with code 2."""
    words = list(argv)
    if "-uniform" in words[1:] and words[(at := words.index("-uniform", 1)) - 1] == "--family":
        words[at - 1 : at + 1] = ["--family=-uniform"]  # It would be taken for a flag.
    options = vars(build_parser().parse_args(words))
    if pairs := options.get("subset"):
        options["subset"] = {name: [v for n, v in pairs if n == name] for name, _ in pairs}
    return options
