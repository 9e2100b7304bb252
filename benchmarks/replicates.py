"""How often are real replicates taken for technical ones, and technical ones noticed?

Usage: python -m benchmarks.replicates

Each of 200 designs draws 3 to 8 real replicates a side. It is then checked again, with the reads
of each sample dealt into 2 to 4 lanes. A second table gives the share of small studies in which a
sample is flagged: in mock comparisons, in real ones, and in real ones with one label wrong.
"""

from collections.abc import Iterator
from itertools import product

import anndata
import numpy as np
import pandas as pd

import omicsfdr as of
from benchmarks import draws, mocks
from benchmarks.common import REAL_DATA, markdown, or_toy, quietly, repeats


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


def designs(count: int, seed: int = 0) -> Iterator[dict[str, object]]:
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


def _flagged(adata: anndata.AnnData, scale: str) -> np.ndarray:
    with quietly():
        of.tl.contrast(adata, "arm", reference="b", rows="samples", scale=scale, decorrelate=False)
    return of.get.samples(adata, "contrast").query("flag != ''")["sample"].to_numpy()


def flags(count: int, seed: int = 0) -> Iterator[dict[str, object]]:
    for name, size in product(draws.STUDIES, (3, 5)):
        study, rng = draws.load(name, seed), draws.generator(seed, name, size, "flags")
        scale = study.uns["scale"]
        for mock, real in zip(
            draws.mock_draws(study, size, count, rng),
            draws.draws(study, size, count, rng),
            strict=True,
        ):
            row = {"Mock": _flagged(mock.adata, scale), "Real": _flagged(real.adata, scale)}
            wrong = real.adata.obs_names[real.adata.obs["arm"] == "a"][0]
            real.adata.obs.loc[wrong, "arm"] = "b"
            is_named = wrong in _flagged(real.adata, scale)
            yield {
                "Study": name,
                **{k: len(v) > 0 for k, v in row.items()},
                "Mislabelled": is_named,
            }


def main() -> None:
    print(markdown(pd.DataFrame(flags(or_toy(10, 1))).groupby("Study", sort=False).mean()))
    print(markdown(pd.DataFrame(designs(repeats(200))).groupby("Replicates", sort=False).sum()))


if __name__ == "__main__":
    main()
