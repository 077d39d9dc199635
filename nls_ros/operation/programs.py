"""The allocation problem as cone programs for CVXPY: a reference for tests and benchmarks."""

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
    amounts, information, constraints = _information(covariance, links, budget, owners)
    bound = cp.Variable((size, size), symmetric=True)
    constraints.append(cp.bmat([[bound, np.eye(size)], [np.eye(size), information]]) >> 0)
    return _solve(cp.trace(bound), constraints, amounts)


def second_order_cone(covariance: Floats, links: Links, budget: float) -> Floats:
    """The distributed program in 2-D, where the eigenvalues are a mean plus or minus a norm."""
    amounts, information, constraints = _information(covariance, links, budget, None)
    mean, apart = cp.trace(information) / 2, cp.Variable()
    legs = cp.hstack([(information[0, 0] - information[1, 1]) / 2, information[0, 1]])
    constraints.append(cp.SOC(apart, legs))
    return _solve(cp.inv_pos(mean - apart) + cp.inv_pos(mean + apart), constraints, amounts)


def _information(
    covariance: Floats, links: Links, budget: float, owners: Sequence[Integers] | None
) -> tuple[Any, Any, list[Any]]:
    """The information after the ranges, in units that keep its entries near 1."""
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


def _solve(objective: Any, constraints: list[Any], amounts: Any) -> Floats:
    cp.Problem(cp.Minimize(objective), constraints).solve(solver=cp.CLARABEL)
    return np.asarray(amounts.value).clip(0.0)
