"""How often are real replicates taken for technical ones, and technical ones noticed?

Usage: python -m benchmarks.replicates

Each of 200 designs draws 3 to 8 real replicates a side. It is then checked again, with the reads
of each sample dealt into 2 to 4 lanes.
"""

from collections.abc import Iterator

import anndata
import numpy as np
import pandas as pd

import omicsfdr as of
from benchmarks import draws, mocks
from benchmarks.common import REAL_DATA, markdown, quietly


def _replicates() -> dict[str, anndata.AnnData]:
    sets = {name: load() for name, load in (mocks.DEVELOPED_ON | mocks.HELD_OUT).items()}
    for name in draws.STUDIES:
        study = draws.load(name, 0)
        sets[name] = study[study.obs["arm"] == "a"].copy()
    blood = anndata.read_h5ad(REAL_DATA / "sorted_blood.h5ad")
    sets |= {name: mocks.where(blood, cell_type=name) for name in ("B-cells", "Monocytes")}
    return {name: one for name, one in sets.items() if mocks.scale_of(one) != "log"}


def _is_flagged(counts: np.ndarray) -> bool:
    obs = pd.DataFrame({"arm": np.arange(len(counts)) < len(counts) / 2}).rename(index=str)
    with quietly() as notices:
        adata = anndata.AnnData(counts.astype(float), obs=obs)
        of.tl.contrast(adata, "arm", reference=False, rows="samples", decorrelate=False)
    return any(notice.kind == "technical replicates" for notice in notices)


def designs(count: int = 200, seed: int = 0) -> Iterator[dict[str, object]]:
    rng, sets = np.random.default_rng(seed), _replicates()
    for name in np.resize(list(sets), count):
        size = 2 * min(rng.integers(3, 9), sets[name].n_obs // 2)
        counts = rng.permutation(sets[name].to_df().to_numpy().astype(int))[:size]
        lanes = rng.integers(2, 5)
        dealt = rng.multinomial(counts, [1 / lanes] * lanes).transpose(0, 2, 1)
        yield {
            "Replicates": name,
            "Designs": 1,
            "False alarms": int(_is_flagged(counts)),
            "Lanes noticed": int(_is_flagged(dealt.reshape(size * lanes, -1))),
        }


if __name__ == "__main__":
    print(markdown(pd.DataFrame(designs()).groupby("Replicates", sort=False).sum()))
