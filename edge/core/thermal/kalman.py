"""The algebra of an extended Kalman filter. It knows nothing of what its states mean."""

import math
from collections.abc import Sequence
from operator import mul

from msgspec import Struct

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]


class Gaussian(Struct, frozen=True, array_like=True):
    mean: Vector
    cov: Matrix

    def sd(self, index: int) -> float:
        return math.sqrt(max(self.cov[index][index], 0.0))

    def sd_of(self, weights: Sequence[float]) -> float:
        """The standard deviation of a weighted sum of the states."""
        return math.sqrt(max(_dot(weights, _times(self.cov, weights)), 0.0))


def independent(means: Sequence[float], sds: Sequence[float]) -> Gaussian:
    size = len(means)
    cov = (tuple(sd * sd if i == row else 0.0 for i in range(size)) for row, sd in enumerate(sds))
    return Gaussian(tuple(means), tuple(cov))


def predict(
    prior: Gaussian, mean: Vector, jacobian: Sequence[Vector], variances: Sequence[float]
) -> Gaussian:
    """Move to `mean`, with the covariance F·P·Fᵀ + Q.

    `jacobian` has F's first rows, and the states after them stay as they are. Q is diagonal.
    """
    moved = len(jacobian)
    left = [*(_times(prior.cov, row) for row in jacobian), *prior.cov[moved:]]
    cov = [[*_times(jacobian, row), *row[moved:]] for row in left]
    for index, variance in enumerate(variances):
        cov[index][index] += variance
    return Gaussian(mean, tuple(map(tuple, cov)))


def update(prior: Gaussian, weights: Sequence[float], seen: float, sd: float) -> Gaussian:
    """Take a measurement of a weighted sum of the states, whose error has the deviation `sd`."""
    shared = _times(prior.cov, weights)
    variance = _dot(weights, shared) + sd * sd
    error = seen - _dot(weights, prior.mean)
    gains = [each / variance for each in shared]
    mean = [before + gain * error for before, gain in zip(prior.mean, gains, strict=True)]
    cov = [
        tuple([before - gain * each for before, each in zip(row, shared, strict=True)])
        for row, gain in zip(prior.cov, gains, strict=True)
    ]
    return Gaussian(tuple(mean), tuple(cov))


def _times(matrix: Sequence[Vector], vector: Sequence[float]) -> Vector:
    return tuple([sum(map(mul, row, vector)) for row in matrix])


def _dot(left: Sequence[float], right: Sequence[float]) -> float:
    return float(sum(map(mul, left, right)))
