"""One linear model for all genes at once, with weights, missing values and blocking factors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from omicsfdr.stats._numerics.arrays import FloatArray, IntArray, blocks

# A column is explained by those before it when less than this share of its squares is left.
_ALIASED = 1e-10
# Residuals that keep less than this share of the values' squares are rounding errors.
_ROUNDING = 1e-26
# Genes are taken in batches of about this many numbers, which stay in the CPU's cache.
_BATCH_VALUES = 2**17


@dataclass(frozen=True)
class Design:
    """What explains the samples' values. The last of the `columns` is the effect.

    With no `correlation`, each of the `blocks` has a mean of its own, and one block for all samples
    is the intercept. With one, a block is a donor whose samples are correlated by that much, and
    the columns include the intercept.
    """

    columns: FloatArray
    blocks: IntArray
    correlation: float | None = None

    def block_sums(self, table: FloatArray) -> FloatArray:
        """Sum the last axis, which runs over the samples, within each block."""
        sums = self._members @ table.reshape(-1, len(self.blocks)).T
        return sums.T.reshape(*table.shape[:-1], -1)

    @cached_property
    def _members(self) -> sparse.csr_array:
        samples = np.arange(len(self.blocks))
        return sparse.csr_array((np.ones(len(samples)), (self.blocks, samples)))

    def whiten(self, table: FloatArray, weights: FloatArray) -> FloatArray:
        """Make the errors of genes × variables × samples independent, and of one variance.

        A block's own mean is taken out wholly, and a correlated donor's in part.
        """
        root = np.sqrt(weights)[:, None]
        table = table * root
        if self.correlation == 0:
            return table
        direction = root if self.correlation is None else np.sign(root)
        size = self.block_sums(direction**2)
        means = self.block_sums(table * direction) / np.where(size > 0, size, 1)
        if self.correlation is None:
            return table - direction * means[..., self.blocks]
        within = 1 - self.correlation
        means *= 1 - np.sqrt(within / (within + size * self.correlation))
        return (table - direction * means[..., self.blocks]) / np.sqrt(within)

    def rotation(self, weights: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
        """Among whitened samples: the effect's unit vector, and a basis of the residuals."""
        weights = np.ones(len(self.blocks)) if weights is None else weights
        *others, effect = self.whiten(self.columns.T[None], weights[None])[0]
        if self.correlation is None:
            others += list(self._members.toarray() * np.sqrt(weights))
        free = linalg.null_space(np.array(others), rcond=_ALIASED)
        along = free.T @ effect
        return free @ along / np.linalg.norm(along), free @ linalg.null_space(along[None])

    def batches(
        self, values: FloatArray, weights: FloatArray | None
    ) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        """Some genes at a time: their columns and then values × samples, and their weights."""
        samples, width = self.columns.shape
        for genes in blocks(values.shape[1], _BATCH_VALUES // (samples * (width + 1)) + 1):
            is_known = ~np.isnan(values[:, genes].T)
            table = np.empty((len(is_known), width + 1, samples))
            table[:, :-1], table[:, -1] = self.columns.T, np.where(is_known, values[:, genes].T, 0)
            yield genes, table, is_known * (1.0 if weights is None else weights[:, genes].T)


@dataclass(frozen=True)
class LinearFit:
    """Each gene's least-squares fit. The effect is NaN where its missing values hide it."""

    effect: FloatArray
    # The effect's standard error if the residual variance were 1.
    unit_se: FloatArray
    # The residual sum of squares, and its degrees of freedom.
    scatter: FloatArray
    df: FloatArray
    # Samples × genes, whitened, and 0 where the value is missing.
    residuals: FloatArray


def fit_linear(values: FloatArray, design: Design, weights: FloatArray | None = None) -> LinearFit:
    """Fit samples × genes by generalised least squares. NaN is a missing value."""
    effect, unit_se, scatter, df = np.empty((4, values.shape[1]))
    residuals = np.empty_like(values)
    for genes, table, weight in design.batches(values, weights):
        squares = np.einsum("gvs,gvs,gs->gv", table, table, weight)
        table = design.whiten(table, weight)
        products = table @ table.swapaxes(1, 2)
        pivots = _eliminate(products, squares)
        coefficients = np.where(pivots > 0, products[:, :-1, -1], 0)
        errors = table[:, -1] - (coefficients[:, None] @ table[:, :-1])[:, 0]
        errors[np.sum(errors**2, axis=1) < _ROUNDING * squares[:, -1]] = 0

        information = np.where(pivots[:, -1] > 0, pivots[:, -1], np.nan)
        effect[genes] = np.where(information > 0, coefficients[:, -1], np.nan)
        unit_se[genes] = information**-0.5
        residuals[:, genes], scatter[genes] = errors.T, np.sum(errors**2, axis=1)
        df[genes] = np.count_nonzero(weight, axis=1) - np.count_nonzero(pivots, axis=1)
        if design.correlation is None:
            df[genes] -= np.count_nonzero(design.block_sums(weight), axis=1)
    return LinearFit(effect, unit_se, scatter, df, residuals)


def _eliminate(products: FloatArray, squares: FloatArray) -> FloatArray:
    """Solve each gene's normal equations in place, by Gauss–Jordan steps, and return the pivots.

    The last column of `products` ends as the coefficients, and then the residual sum of squares.
    A variable that those before it explain, as judged by its `squares`, is passed over with a pivot
    of 0. LAPACK's batched solvers would fail on it.
    """
    pivots = np.zeros((len(products), products.shape[1] - 1))
    for step in range(pivots.shape[1]):
        pivot = products[:, step, step]
        is_free = pivot > _ALIASED * squares[:, step]
        pivots[is_free, step] = pivot[is_free]
        row = products[:, step, step + 1 :] / np.where(is_free, pivot, np.inf)[:, None]
        products[:, :, step + 1 :] -= products[:, :, step, None] * row[:, None]
        products[:, step, step + 1 :] = row
    return pivots


# The share of genes at each end that has no say, as in limma.
_TRIM = 0.15
# So many values, but at least so many genes, fix the consensus to about 0.02.
_ENOUGH_VALUES = 100_000
_ENOUGH_GENES = 500
_GRID_POINTS = 37
# The likelihood is singular at the correlation's bounds.
_MARGIN = 0.01
# A log-likelihood that varies less than this says nothing about the correlation.
_FLAT = 1e-6
# Residuals with less than this share of a gene's squares would be lost in its cross products.
_LEAST_SCATTER = 1e-9
# Keeps rounding from making those indefinite.
_RIDGE = 1e-14


def consensus_correlation(values: FloatArray, design: Design, weights: FloatArray | None) -> float:
    """The correlation of a donor's samples, as from limma's `duplicateCorrelation`.

    It is the trimmed mean, on Fisher's scale, of the genes' REML estimates. It is never below 0,
    which would count a donor's samples as more than independent ones.
    """
    largest = np.bincount(design.blocks).max()
    if largest < 2:
        return 0.0
    enough = max(_ENOUGH_VALUES // len(values), _ENOUGH_GENES)
    if values.shape[1] > enough:
        # Chosen by level, so that the order of the genes doesn't matter.
        order = np.argsort(np.nansum(values, axis=0))
        chosen = order[np.linspace(0, len(order) - 1, enough).astype(int)]
        values, weights = values[:, chosen], None if weights is None else weights[:, chosen]
    least, most = np.arctanh([_MARGIN - 1 / (largest - 1), 1 - _MARGIN])
    grid = np.linspace(least, most, _GRID_POINTS)
    deviance = np.concatenate(
        [
            _restricted_deviance(table, weight, design, np.tanh(grid))
            for _, table, weight in design.batches(values, weights)
        ]
    )
    deviance = deviance[np.isfinite(deviance).all(axis=1)]
    estimates = np.sort(_lowest_points(grid, deviance[np.ptp(deviance, axis=1) > _FLAT]))
    if not len(estimates):
        return 0.0
    cut = int(_TRIM * len(estimates))
    return max(float(np.tanh(estimates[cut : len(estimates) - cut].mean())), 0.0)


def _restricted_deviance(
    table: FloatArray, weights: FloatArray, design: Design, correlations: FloatArray
) -> FloatArray:
    """Genes × correlations: −2 log-likelihood of the residuals, at their best variance."""
    table = table * np.sqrt(weights)[:, None]
    products, sums = table @ table.swapaxes(1, 2), design.block_sums(table)
    squares, sizes = products.diagonal(axis1=1, axis2=2), design.block_sums(np.sign(weights))
    # Which columns the others explain doesn't depend on the correlation. Without those, LAPACK's
    # Cholesky factor serves, which is many times faster for a wide design.
    reduced = products.copy()
    is_free = _eliminate(reduced, squares) > 0
    df = sizes.sum(axis=1) - is_free.sum(axis=1)
    is_used = np.column_stack([is_free, reduced[:, -1, -1] > _LEAST_SCATTER * squares[:, -1]])
    scale = is_used / np.sqrt(np.where(is_used, squares, 1))
    products = products * scale[:, :, None] * scale[:, None]
    products += np.eye(len(is_used.T)) * (_RIDGE + ~is_used[:, None])
    sums = sums * scale[:, :, None]

    deviance = np.empty((len(table), len(correlations)))
    for point, ratio in enumerate(correlations / (1 - correlations)):
        # A donor's covariance is I + ratio · 11′, whose inverse and determinant are known.
        inflation = 1 + sizes * ratio
        reduced = products - (sums * (ratio / inflation)[:, None]) @ sums.swapaxes(1, 2)
        logs = 2 * np.log(np.linalg.cholesky(reduced).diagonal(axis1=1, axis2=2))
        deviance[:, point] = df * logs[:, -1] + logs[:, :-1].sum(1) + np.log(inflation).sum(1)
    return np.where(is_used[:, -1:], deviance, np.nan)


def _lowest_points(grid: FloatArray, curves: FloatArray) -> FloatArray:
    """Where each row is least, by a parabola through its three lowest points."""
    lowest = curves.argmin(axis=1)
    middle = np.clip(lowest, 1, len(grid) - 2)
    left, centre, right = (curves[np.arange(len(curves)), middle + step] for step in (-1, 0, 1))
    curvature = np.where(lowest == middle, left - 2 * centre + right, np.inf)
    return grid[lowest] + (grid[1] - grid[0]) * (left - right) / (2 * curvature)
