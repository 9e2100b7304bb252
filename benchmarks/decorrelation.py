"""The studies of `benchmarks.calibration` that show what decorrelation does."""

import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import anndata
import numpy as np
import pandas as pd

from benchmarks import mocks
from benchmarks.common import REAL_DATA, markdown, or_toy
from benchmarks.fitting import PLAIN, fitted, in_r

FDR = 0.1
_SPREAD = 0.8
Replicates = Mapping[str, Callable[[], anndata.AnnData]]


@dataclass(frozen=True)
class Settings:
    """How many splits are drawn, from which seed, and whether R runs on them too."""

    splits: int = 30
    seed: int = 0
    peers: bool = True


def _rates(adata: anndata.AnnData) -> dict[str, pd.Series]:
    design = {"reference": "b", "rows": "samples"}
    plain, ours = fitted(adata, "arm", **design, **PLAIN), fitted(adata, "arm", **design)
    return {"BH": plain.bh, "plain ash": plain.qvalue, "ash": ours.qvalue}


def _runs(
    replicates: Replicates, size: int, nonnull: float, settings: Settings, *, peers: bool = False
) -> pd.DataFrame:
    """One row for each data set, split and method. Eight donors give 4 against 4, in place of 5."""
    rows = []
    for name, load in list(replicates.items())[: or_toy(None, 1)]:
        data = load()
        if (half := min(size, data.n_obs // 2)) < size - 1:
            continue
        rng = np.random.default_rng([settings.seed, zlib.crc32(name.encode()), size])
        split = mocks.Split(half, half, nonnull, _SPREAD)
        drawn = [mocks.mock_comparison(data, split, rng) for _ in range(settings.splits)]
        others = [{}] * len(drawn)
        if peers:
            others = in_r("peers_mock.R", [adata for adata, _ in drawn])
        for (adata, truth), of_peers in zip(drawn, others, strict=True):
            for method, rate in {**of_peers, **_rates(adata)}.items():
                calls, true = np.sum(rate <= FDR), np.sum((rate <= FDR) & (truth != 0))
                rows.append([name, method, calls, true, (calls - true) / max(calls, 1)])
    return pd.DataFrame(rows, columns=["replicates", "method", "calls", "true", "false"])


def _show(title: str, runs: pd.DataFrame, cell: Callable[[pd.DataFrame], object]) -> None:
    table: dict[str, dict[str, object]] = {}
    for (name, method), own in runs.groupby(["replicates", "method"], sort=False):
        table.setdefault(name, {})[method] = cell(own)
    print(title, markdown(pd.DataFrame(table).T.rename_axis("Replicates")), sep="\n\n", flush=True)


def _errors_and_power(runs: pd.DataFrame) -> str:
    return f"{runs.false.mean():.3f} / {np.sum(runs.false > 0.2)} / {runs.true.mean():,.0f}"


def _five_against_five(replicates: Replicates, settings: Settings) -> None:
    runs = _runs(replicates, 5, 0.1, settings, peers=settings.peers)
    _show("5 v 5: FDR / splits over 0.2 / mean true calls", runs, _errors_and_power)
    true = runs.pivot_table("true", "replicates", "method")
    print(f"True calls over BH's: {(true['ash'] / true['BH']).mean():.2f}")
    nothing = _runs(replicates, 5, 0, settings)
    _show("\nNothing added: splits with over 10 calls", nothing, lambda own: sum(own.calls > 10))


def replicates(settings: Settings) -> None:
    _five_against_five(mocks.DEVELOPED_ON, settings)


def held_out(settings: Settings) -> None:
    _five_against_five(mocks.HELD_OUT, settings)


def sizes(settings: Settings) -> None:
    for size, nonnull in (3, 0.1), (10, 0.1), (5, 0.5):
        runs = _runs(mocks.DEVELOPED_ON, size, nonnull, settings)
        _show(f"{size} v {size}, {nonnull:.0%} changed", runs, _errors_and_power)


def _real_studies() -> Iterator[tuple[str, anndata.AnnData, str, dict[str, Any]]]:
    airway = mocks.read_table("airway_counts.csv.gz", "airway_samples.csv")
    yield "Airway, paired", airway, "dex", {"reference": "untrt", "sample_key": "cell"}
    yield "Airway, unpaired", airway, "dex", {"reference": "untrt", "rows": "samples"}
    options = {"reference": "C57BL/6J", "adjust_for": "batch"}
    yield "Bottomly's strains, with batch", mocks.bottomly(), "strain", options
    kang = anndata.read_h5ad(REAL_DATA / "kang_2000cells.h5ad")
    options = {"reference": "ctrl", "sample_key": "donor"}
    for cells in "CD14+ Monocytes", "CD4 T cells", "B cells":
        yield f"Interferon, {cells}", mocks.where(kang, cell_type=cells), "condition", options
    yield "ALL, BCR/ABL against NEG", mocks.leukaemias(), "subtype", {"reference": "NEG"}
    heart = anndata.read_h5ad(REAL_DATA / "heart_pseudobulk.h5ad")
    options = {"groups": "ischemic", "reference": "myogenic", "paired": "patient"}
    for cells in "CM", "Fib":
        yield f"Ischemic heart, {cells}", mocks.where(heart, cell_type=cells), "zone", options
    tumours = anndata.read_h5ad(REAL_DATA / "glioblastoma.h5ad")
    yield "Glioblastoma", tumours, "condition", {"reference": "ctrl", "sample_key": "patient_id"}
    proteins = anndata.read_h5ad(REAL_DATA / "ubiquitin_proteomics.h5ad")
    proteins.uns["scale"] = "log"
    yield "Ubiquitin, Ubi6", proteins, "condition", {"groups": "Ubi6", "reference": "Ctrl"}


def responses(_: Settings) -> None:
    table = {}
    for name, adata, groupby, options in _real_studies():
        plain, ours = fitted(adata, groupby, **options, **PLAIN), fitted(adata, groupby, **options)
        is_called = ours.svalue <= 0.05
        is_certain = plain.pvalue <= 0.05 / plain.pvalue.count()
        table[name] = {
            "BH": int(np.sum(plain.bh <= 0.05)),
            "plain ash": int(np.sum(plain.svalue <= 0.05)),
            "ash": int(is_called.sum()),
            "Bonferroni's genes kept": f"{np.sum(is_certain & is_called)} of {is_certain.sum()}",
            "Probability of a response": ours.attrs["probability"],
        }
    print(
        "Real responses, at 0.05\n", markdown(pd.DataFrame(table).T.rename_axis("Study")), sep="\n"
    )


STUDIES = {study.__name__: study for study in (replicates, held_out, sizes, responses)}
