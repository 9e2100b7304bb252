"""A posterior by numerical integration, to hold the closed forms against."""

from itertools import pairwise

import numpy as np

NODES, WEIGHTS = np.polynomial.legendre.leggauss(30)


def prior_density(prior, x):
    """The continuous part, written from the families' definitions."""
    total = np.zeros_like(x)
    for weight, scale in zip(prior.weights, prior.scales, strict=True):
        if weight == 0 or scale == 0:
            continue
        if prior.family == "normal":
            total += (
                weight
                * np.exp(-(((x - prior.mode) / scale) ** 2) / 2)
                / (scale * np.sqrt(2 * np.pi))
            )
        else:
            ends = sorted([-scale if prior.family == "uniform" else 0, scale])
            total += (
                weight * ((ends[0] <= x - prior.mode) & (x - prior.mode <= ends[1])) / np.ptp(ends)
            )
    return total


class NumericalPosterior:
    def __init__(self, prior, effect, se, noise_density):
        self.unit = se**prior.alpha
        self.point = prior.mode * self.unit
        self.prior, self.likelihood = prior, lambda beta: noise_density((effect - beta) / se) / se
        reach = np.abs(prior.scales) * self.unit
        far = np.linspace(-1, 1, 201) * 10 * reach.max()
        near = effect + se * np.linspace(-12, 12, 49)
        self.edges = np.r_[self.point + np.r_[reach, -reach, far], near]
        self.point_mass = prior.pi0 * self.likelihood(self.point)
        self.evidence = self.point_mass + self.integral(lambda beta: 1)

    def integral(self, function, low=-np.inf, high=np.inf):
        edges = np.unique(np.clip(self.edges, low, high))
        if len(edges) < 2:
            return 0.0
        left, right = np.array(list(pairwise(edges))).T
        beta = (left + right) / 2 + (right - left) / 2 * NODES[:, None]
        density = prior_density(self.prior, beta / self.unit) / self.unit * self.likelihood(beta)
        return WEIGHTS @ (function(beta) * density) @ (right - left) / 2

    def expect(self, function):
        return (self.integral(function) + self.point_mass * function(self.point)) / self.evidence

    def below(self, cut):
        point = self.point_mass * (self.point < cut)
        return (self.integral(lambda beta: 1, high=cut) + point) / self.evidence

    def above(self, cut):
        point = self.point_mass * (self.point > cut)
        return (self.integral(lambda beta: 1, low=cut) + point) / self.evidence


def assert_matches_quadrature(fit, noise_density, rows):
    """Check every posterior summary of these rows; `noise_density(row)` gives that row's."""
    lower, upper = fit.interval(0.9)
    beyond, cdf = fit.lfsr_beyond(0.7), fit.cdf(0.4)
    for row in rows:
        exact = NumericalPosterior(fit.prior, fit.effect[row], fit.se[row], noise_density(row))
        mean = exact.expect(lambda beta: beta)
        expected = [
            mean,
            np.sqrt(exact.expect(lambda beta, mean=mean: (beta - mean) ** 2)),
            1 - exact.below(0) - exact.above(0),
            1 - max(exact.below(0), exact.above(0)),
            1 - max(exact.below(-0.7), exact.above(0.7)),
            1 - exact.above(0.4),
        ]
        got = [fit.mean[row], fit.sd[row], fit.lfdr[row], fit.lfsr[row], beyond[row], cdf[row]]
        np.testing.assert_allclose(got, expected, atol=1e-7, rtol=1e-7)
        for end, probability in [(lower[row], 0.05), (upper[row], 0.95)]:
            assert exact.below(end) - 1e-7 <= probability <= 1 - exact.above(end) + 1e-7
