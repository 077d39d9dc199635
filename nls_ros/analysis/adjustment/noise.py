"""Learn how large each kind of error is, so that the covariance does not rest on the swarm file.

This is variance component estimation (Förstner; MacKay's evidence rule): a group's variance is its
sum of squares over its redundancy, which is its rows less the degrees of freedom that they use up.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nls_ros.analysis.adjustment.network import SurveyNetwork
from nls_ros.analysis.adjustment.solver import Normal, Problem, Solution, Sparse, solve
from nls_ros.maths.arrays import Floats

_ROUNDS = 8
_SETTLED = 0.1  # The change of a scale's logarithm
_PROBES = 24
_CAUCHY_VARIANCE = 0.85  # What the weights leave of a Gaussian's variance
_POOLING = 20.0  # Ranges; a pair with fewer takes its noise mostly from the others'.
_LEAST_SIGMA = 1e-3  # m
_BLOCK = 4.0  # s, over which errors are taken to be alike
_LARGEST_BIAS = 0.5  # m, by which one radio's ranges may well differ from the others'


class NoiseFit(NamedTuple):
    problem: Problem  # With the deviations that were learnt
    solution: Solution
    scales: dict[str, float]  # By group of priors: the learnt deviation over the one given


def learn(network: SurveyNetwork, problem: Problem, x: Floats, least: dict[str, float]) -> NoiseFit:
    """Solve, and estimate the noise of the ranges and of each group of priors in `least`.

    `least` gives each group's smallest allowed scale.
    """
    given, scales = problem.priors, dict.fromkeys(least, 1.0)
    solution = solve(problem, x, 1.0)
    for _ in range(_ROUNDS):
        jacobian = problem.linearized(solution.x).matrix
        normal = Normal(jacobian, problem.banded).factored()
        sigmas, redundancy = _range_noise(network, problem, solution.x, normal, jacobian)
        changes = [np.median(sigmas / problem.sigmas), np.sqrt(redundancy / problem.redundancy)]
        for name in least:
            matrix, target = problem.priors[name]
            # One pseudo-observation at the given scale steadies a group with few rows.
            squares = np.sum((matrix @ solution.x - target) ** 2) * scales[name] ** 2 + 1.0
            spare = max(len(target) - _spent(normal, matrix), 0.0) + 1.0
            scale = max(float(np.sqrt(squares / spare)), least[name])
            changes.append(scale / scales[name])
            scales[name] = scale
        priors = {name: rows.scaled(scales.get(name, 1.0)) for name, rows in given.items()}
        problem = replace(
            problem, sigmas=sigmas, redundancy=redundancy, priors=priors, rejects=True
        )
        settled = np.abs(np.log(changes)).max() < _SETTLED
        solution = solve(problem, solution.x, 0.01 if settled else 0.3)
        if settled:
            break
    return NoiseFit(problem, solution, scales)


def misfits(network: SurveyNetwork, x: Floats) -> list[str]:
    """Warn if the residuals are too large to be biases, since the fit would absorb them as such."""
    problem, ranges = network.problem, network.ranges
    misses = problem.distances - problem.lengths(x)
    sizes = np.abs(misses - np.median(misses))
    usual = [np.median(sizes[(ranges.ends == n).any(axis=1)]) for n in np.unique(ranges.ends)]
    if max(usual) < max(_LARGEST_BIAS, 3.0 * float(np.median(ranges.sigmas))):
        return []
    cause = f"ranges miss by up to {max(usual):.1f} m, most at {network.radios[np.argmax(usual)]}"
    frame = ", and that the truth is in the anchors' frame" if network.tracked else ""
    return [f"{cause}, so the result is in doubt; check the stated positions and ids{frame}"]


def _range_noise(
    network: SurveyNetwork, problem: Problem, x: Floats, normal: Normal, jacobian: Sparse
) -> tuple[Floats, float]:
    """Each range's deviation, and the number of ranges that are worth one independent one."""
    count, stated = len(problem.distances), network.ranges.sigmas
    residuals = problem.residuals(x)
    weights = replace(problem, rejects=True, redundancy=1.0).loss(residuals)[1][:count]
    misses = residuals[:count] * problem.sigmas / stated
    spare = max(1.0 - _spent(normal, jacobian[:count]) / count, 1e-3)
    squares, pair_of = weights * misses**2 / _CAUCHY_VARIANCE, network.ranges.pairs()[1]
    pooled = (squares.sum() + 1.0) / (weights.sum() * spare + 1.0)
    variances = (np.bincount(pair_of, squares) + _POOLING * pooled) / (
        np.bincount(pair_of, weights) * spare + _POOLING
    )
    sigmas = (stated * np.sqrt(variances[pair_of])).clip(_LEAST_SIGMA)
    # Errors that are correlated in time have larger block sums than independent ones.
    scores = weights * misses * stated / sigmas
    blocks = pair_of + (pair_of.max() + 1) * (network.ranges.times // _BLOCK).astype(np.int64)
    sums = np.bincount(np.unique(blocks, return_inverse=True)[1], scores)
    return sigmas, max(float(np.sum(sums**2) / (np.sum(scores**2) + 1e-12)), 1.0)


def _spent(normal: Normal, rows: Sparse) -> float:
    """The degrees of freedom that these rows use up: the trace of their part of the hat matrix.

    For many rows it is Hutchinson's estimate.
    """
    count = rows.shape[0]
    if count <= 4 * _PROBES:
        return float(normal.covariance(rows).trace()) if count else 0.0
    probes = rows.T @ np.random.default_rng(0).choice([-1.0, 1.0], (count, _PROBES))
    return float(np.sum(probes * normal.solve(probes)) / _PROBES)
