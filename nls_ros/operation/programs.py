"""The allocation problem as a cone program for CVXPY: a reference for tests and benchmarks."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.operation.allocation import Links


def semidefinite(
    covariance: Floats, links: Links, budget: float, owners: Sequence[Integers] | None = None
) -> Floats:
    """Win et al.'s programs: the distributed one for one position, the central for all at once.

    Each of `owners` lists links that share one budget; by default they all do.
    """
    size = len(covariance)
    amounts, information, constraints = information_after(covariance, links, budget, owners)
    bound = cp.Variable((size, size), symmetric=True)
    constraints.append(cp.bmat([[bound, np.eye(size)], [np.eye(size), information]]) >> 0)
    cp.Problem(cp.Minimize(cp.trace(bound)), constraints).solve(solver=cp.CLARABEL)
    return np.asarray(amounts.value).clip(0.0)


def information_after(
    covariance: Floats, links: Links, budget: float, owners: Sequence[Integers] | None
) -> tuple[Any, Any, list[Any]]:
    """The amounts, the information after them (scaled to be near 1), and their constraints."""
    count, prior = len(links.qualities), np.linalg.inv(covariance)
    unit = (np.trace(prior) + budget * links.qualities.mean()) / len(prior)
    amounts, added = cp.Variable(count, nonneg=True), cp.Variable(count, nonneg=True)
    constraints = [cp.sum(amounts[own]) <= budget for own in owners or [np.arange(count)]]
    # g ≤ y ξ / (1 + y ξ c) is the rotated cone (y ξ - g)(1 - c g) ≥ c g².
    variances = links.variances * unit
    first = cp.multiply(links.qualities / unit, amounts) - added
    second = 1.0 - cp.multiply(variances, added)
    legs = cp.vstack([cp.multiply(2.0 * np.sqrt(variances), added), first - second])
    constraints.append(cp.SOC(first + second, legs, axis=0))
    total = prior / unit + links.directions.T @ cp.diag(added) @ links.directions
    return amounts, total, constraints
