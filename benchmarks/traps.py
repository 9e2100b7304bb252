"""The error rate and the power under each way that real data break the model.

Usage: python -m benchmarks.traps [WORDS ...] [--splits N] [--no-peers]

Real replicates are dealt into two arms, given known effects of 1.4- to 4-fold, and then spoiled.
Calls are made at 0.05. The peer is limma-voom; for cells, Wilcoxon's test; and for a difference
between halves, our own interaction. WORDS choose the traps whose names contain them.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import anndata
import joblib
import numpy as np
import pandas as pd
from scipy import sparse, stats

import omicsfdr as of
from benchmarks import draws, mocks
from benchmarks.common import REAL_DATA, Row, markdown, or_toy, parser_for, quietly, repeats
from benchmarks.fitting import in_r
from omicsfdr.stats._numerics.rates import step_up

SETS = ["Yeast, Δsnf2", "Two populations", "Neuroblastoma, MYCN", "Tuberculosis, blood"]
SETS = or_toy([*SETS, "COVID-19, blood"], SETS[:1])
Rng = np.random.Generator


@dataclass(frozen=True)
class Trap:
    """Two arms, the share of genes that change, and what is wrong with them."""

    sizes: tuple[int, int] = (5, 5)
    changed: float = 0.1
    # The share of the changes that rise for sure. The others go either way.
    one_way: float = 0
    # The samples, from the first of arm "a" on, that stray `noise` times as far from the mean.
    noisy: range = range(0)
    noise: float = 2
    # The share of counts that are twenty times too large.
    extreme: float = 0
    # Whether all but one sample a side are in the batch of their arm.
    has_batch: bool = False
    genes: int | None = None
    # For cells: how many of their reads those of arm "a" keep.
    depth: float = 1
    options: tuple[tuple[str, Any], ...] = ()


def with_effects(counts: np.ndarray, in_a: np.ndarray, trap: Trap, rng: Rng) -> tuple[Any, Any]:
    """The counts, with reads dropped from the lower side; and the true log2 fold changes."""
    genes = counts.shape[1]
    truth = rng.uniform(0.5, 2, genes) * (rng.random(genes) < trap.changed)
    truth *= np.maximum(
        rng.choice([-1, 1], genes), 2 * (np.arange(genes) % 3 < 3 * trap.one_way) - 1
    )
    kept = (
        np.minimum(2 ** np.outer(2 * in_a - 1, truth), 1) * np.where(in_a, trap.depth, 1)[:, None]
    )
    return 1.0 * rng.binomial(counts.astype(int), kept), truth


def _arms(counts: Any, in_a: np.ndarray, **obs: Any) -> anndata.AnnData:
    table = pd.DataFrame({"arm": np.where(in_a, "a", "b"), **obs}).rename(index=str)
    return anndata.AnnData(counts, obs=table)


def spoiled(replicates: np.ndarray, trap: Trap, rng: Rng) -> tuple[anndata.AnnData, np.ndarray]:
    in_a = np.repeat([True, False], trap.sizes)
    if trap.genes:
        well_counted = np.flatnonzero(np.median(replicates, axis=0) > 30)
        replicates = replicates[:, rng.choice(well_counted, trap.genes, replace=False)]
    logs = np.log2(replicates + 0.5)
    logs -= np.median(logs - logs.mean(axis=0), axis=1, keepdims=True)
    rows = rng.permutation(len(replicates))[: len(in_a)]
    counts, strayed = replicates[rows], (logs - logs.mean(axis=0))[rows]
    counts[trap.noisy] *= 2 ** ((trap.noise - 1) * strayed[trap.noisy]).clip(max=6)
    counts *= np.where(rng.random(counts.shape) < trap.extreme, 20, 1)
    obs = {}
    if trap.has_batch:
        obs["donor"] = batch = 1 * np.roll(in_a, 1)
        counts *= 2 ** np.outer(batch, rng.normal(0, 0.4, counts.shape[1]))
    counts, truth = with_effects(counts.round(), in_a, trap, rng)
    return _arms(counts, in_a, **obs), truth


def _scored(lfc: Any, rate: Any, truth: np.ndarray, prefix: str = "") -> Row:
    is_called, is_right = np.asarray(rate <= 0.05), np.asarray(lfc * truth > 0)
    false = np.sum(is_called & ~is_right)
    return {
        f"{prefix}FDR": false / max(is_called.sum(), 1),
        f"{prefix}Power": np.sum(is_called & is_right) / (np.count_nonzero(truth) or np.nan),
        f"{prefix}False calls": false,
    }


def _ours(adata: anndata.AnnData, truth: np.ndarray, trap: Trap, **design: Any) -> Row:
    with quietly() as said:
        of.tl.contrast(adata, "arm", reference="b", **design, **dict(trap.options))
        of.tl.ash(adata, "contrast")
    found = of.get.results(adata)
    is_flagged = design["rows"] == "samples" and of.get.samples(adata).flag.any()
    return _scored(found.lfc, found.svalue, truth) | {
        "By q-value": _scored(found.lfc, found.qvalue, truth)["False calls"],
        "Warned": is_flagged or any(one.is_warning for one in said),
    }


def _beside_voom(
    drawn: list[tuple[anndata.AnnData, Any]], trap: Trap, peers: bool
) -> Iterator[Row]:
    others = in_r("traps.R", [adata for adata, _ in drawn]) if peers else [None] * len(drawn)
    for (adata, truth), voom in zip(drawn, others, strict=True):
        row = _ours(adata, truth, trap, rows="samples", adjust_for=list(adata.obs)[1:] or None)
        yield row if voom is None else row | _scored(voom.lfc, voom.rate, truth, "Peer's ")


def samples(trap: Trap, splits: int, peers: bool) -> Iterator[Row]:
    for name in SETS:
        study = draws.load(name, 0)
        replicates = study.X[study.obs["arm"] == "a"]
        drawn = [spoiled(replicates, trap, draws.generator(name, one)) for one in range(splits)]
        yield from _beside_voom(drawn, trap, peers)


def _cells(file: str, cell_type: str) -> anndata.AnnData:
    return mocks.where(anndata.read_h5ad(REAL_DATA / f"{file}.h5ad"), cell_type=cell_type)


def pseudobulks(trap: Trap, splits: int, peers: bool) -> Iterator[Row]:
    """Kang's eight untreated donors, with at most `sizes` cells each in the two arms."""
    drawn, in_a = [], np.arange(8) < 4
    for cell_type in "CD4 T cells", "CD14+ Monocytes":
        own = _cells("kang_ctrl_8donors", cell_type)
        donors = list(own.obs.groupby("donor", observed=True).indices.values())
        for split in range(2 * splits):
            rng = draws.generator(cell_type, split)
            most = zip(rng.permutation(8), np.repeat(trap.sizes, 4), strict=True)
            sums = [own.X[rng.permutation(donors[d])[:n]].toarray().sum(axis=0) for d, n in most]
            counts, truth = with_effects(np.array(sums), in_a, trap, rng)
            drawn.append((_arms(counts, in_a), truth))
    yield from _beside_voom(drawn, trap, peers)


def cells(trap: Trap, splits: int, _: bool) -> Iterator[Row]:
    """pbmc3k's cells of one type, of which `sizes[0]` are set against the others."""
    for cell_type in "CD14+ Mono", "Memory CD4 T":
        counts = _cells("pbmc3k", cell_type).X.toarray()
        counts = counts[:, counts.any(axis=0)]
        for split in range(splits // 2):
            rng = draws.generator(cell_type, split)
            in_a = rng.permutation(len(counts)) < trap.sizes[0]
            thinned, truth = with_effects(counts, in_a, trap, rng)
            row = _ours(_arms(sparse.csr_matrix(thinned), in_a), truth, trap, rows="cells")
            shares = thinned / thinned.sum(axis=1, keepdims=True)
            # As scanpy's, with no correction for ties.
            z, pvalue = stats.ranksums(shares[in_a], shares[~in_a])
            yield row | _scored(z, step_up(pvalue), truth, "Peer's ")


def halves(trap: Trap, splits: int, _: bool) -> Iterator[Row]:
    """A real response in two random halves of a study, with any effects added in the first."""
    for name in SETS:
        study = draws.load(name, 0)
        for split in range(splits // 2):
            rng = draws.generator(name, split)
            rows = [rng.permutation(np.flatnonzero(study.obs["arm"] == arm)) for arm in "ab"]
            rows = np.concatenate([own[: 2 * n] for own, n in zip(rows, trap.sizes, strict=True)])
            in_a, half = study.obs["arm"].to_numpy()[rows] == "a", np.resize(["x", "y"], len(rows))
            counts, truth = with_effects(study.X[rows], in_a & (half == "x"), trap, rng)
            adata = _arms(counts, in_a, half=half)
            with quietly():
                of.tl.contrast(adata, "arm", reference="b", rows="samples", split_by="half")
                of.tl.mash(adata, "contrast")
                found = of.get.difference(adata, "x", "y")
            design = {"interaction": "half", "interaction_reference": "y", "rows": "samples"}
            peer = {f"Peer's {k}": v for k, v in _ours(adata, truth, trap, **design).items()}
            yield _scored(found.lfc, found.svalue, truth) | peer


_BROAD, _UNEQUAL, _CELLS = Trap(changed=0.3), Trap((3, 20)), Trap((150, 0), 0.3)
TRAPS: dict[str, tuple[Callable[[Trap, int, bool], Iterator[Row]], Trap]] = {
    "None, 5 v 5": (samples, Trap()),
    "30% change both ways": (samples, _BROAD),
    "20% rise, 10% fall": (samples, replace(_BROAD, one_way=1 / 3)),
    "30% rise": (samples, replace(_BROAD, one_way=1)),
    "30% change both ways, 15 v 15": (samples, replace(_BROAD, sizes=(15, 15))),
    "30% rise, 15 v 15": (samples, replace(_BROAD, sizes=(15, 15), one_way=1)),
    "60% rise": (samples, Trap(changed=0.6, one_way=1)),
    "3 v 20": (samples, _UNEQUAL),
    "3 v 20, `pool=True`": (samples, replace(_UNEQUAL, options=(("pool", True),))),
    "3 v 20, the 3 twice as noisy": (samples, replace(_UNEQUAL, noisy=range(3))),
    "3 v 20, the 20 twice as noisy": (samples, replace(_UNEQUAL, noisy=range(3, 23))),
    "A sample four times as noisy": (samples, Trap(noisy=range(1), noise=4)),
    "1% of counts are extreme": (samples, Trap(extreme=0.01)),
    "A batch that is nearly the group": (samples, Trap((10, 10), has_batch=True)),
    "Donors of 300 cells": (pseudobulks, Trap((300, 300))),
    "Donors of 15 v 300 cells": (pseudobulks, Trap((15, 300))),
    "Panel of 300, 30% change": (samples, replace(_BROAD, genes=300)),
    "Panel of 300, 30% rise": (samples, replace(_BROAD, genes=300, one_way=1)),
    "Panel of 50, 30% change": (samples, replace(_BROAD, genes=50)),
    "Panel of 50, 30% rise": (samples, replace(_BROAD, genes=50, one_way=1)),
    "Cells, 30% change both ways": (cells, _CELLS),
    "Cells, 20% rise, 10% fall": (cells, replace(_CELLS, one_way=1 / 3)),
    "Cells, 30% rise": (cells, replace(_CELLS, one_way=1)),
    "Cells at half depth, 15% change": (cells, replace(_CELLS, changed=0.15, depth=1 / 2)),
    "Cells at half depth, none change": (cells, replace(_CELLS, changed=0, depth=1 / 2)),
    "Cells at a third, none change": (cells, replace(_CELLS, changed=0, depth=1 / 3)),
    "Halves, none differ": (halves, Trap((10, 10), 0)),
    "Halves, 10% differ": (halves, Trap((10, 10))),
}


def _summary(name: str, splits: int, peers: bool) -> pd.Series:
    source, trap = TRAPS[name]
    with warnings.catch_warnings(action="ignore"):
        runs = pd.DataFrame(source(trap, splits, peers)).astype(float)
    runs["Over 10 false"] = runs["False calls"] > 10
    return runs.mean().rename(name)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("words", nargs="*", default=[""], metavar="WORDS", help="default: all")
    parser.add_argument("--splits", type=int, default=repeats(12), help="of each set of replicates")
    parser.add_argument("--no-peers", dest="peers", action="store_false", help="leave R out")
    options = parser.parse_args()
    names = [name for name in TRAPS if any(words in name for words in options.words)]
    rows = joblib.Parallel(-1)(
        joblib.delayed(_summary)(name, options.splits, options.peers) for name in names
    )
    shown = ["FDR", "Power", "False calls", "By q-value", "Over 10 false", "Warned"]
    shown += ["Peer's FDR", "Peer's Power", "Peer's False calls"]
    print(markdown(pd.DataFrame(rows).reindex(columns=shown).rename_axis("Trap")))


if __name__ == "__main__":
    main()
