"""Fuse the ranges of one instant between robots whose headings only those ranges show.

Between two such instants a robot with no motion sensor may turn by a radian or more. One linearized
update then lands far off, and is sure of it. And beside so wide a prediction, a blocked range is no
outlier. So the poses are first fitted to the ranges, robustly and with the prediction as a prior.
The filter is then updated once, linearized at that fit and with its weights.

The first fit leaves the headings all but free. A turn that it finds beyond the motion model widens
that heading's prior, or else the turn would be shared out among the other robots' positions.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nls_ros.estimators.stepped.state import JointState
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import kernel
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.sensors.links import advance_pairs, copy_slow_errors
from nls_ros.sensors.range import pairs
from nls_ros.sensors.range.geometry import (
    BIAS,
    BODY,
    DISTANCE,
    FAR,
    NEAR,
    VARIANCE,
    linearize_range,
)
from nls_ros.sensors.range.pairs import SIZE
from nls_ros.sensors.range.sensor import BodyRange
from nls_ros.sensors.range.update import MOST_TERMS, correct_by_ranges, list_terms
from nls_ros.state.layout import POSITION, UNKNOWN_YAW_SIGMA, YAW, axes
from nls_ros.state.stack import Stack
from nls_ros.state.update import take_step
from nls_ros.swarm.config import Swarm

_FEWEST_RADIOS = 3
_MOST_ITERATIONS, _CONVERGED = 20, 2e-3  # The second in m and rad
_LONGEST_STEP = 0.6  # Likewise
_SUDDEN = 1.5  # Sigmas of a turn, from which the motion model is not believed
_LONG, _SHORT = 1.2, 3.0  # Sigmas at which a range has half its weight. Blocked ones are long.
# Of a link's slow error: one that all links of an antenna to one body have besides, as from the
# antenna's pattern, and one that all links between two bodies have. The fit cannot show either.
_OF_ANTENNA, _OF_BODIES = 0.3, 0.5


def turning_freely(state: JointState, links: Sequence[BodyRange]) -> list[str]:
    """The mobile robots with no motion sensor that have several radios among some ranges."""
    if len(links) < _FEWEST_RADIOS:
        return []
    radios = defaultdict(set)
    for link in links:
        radios[link.near].add(link.from_id)
        radios[link.far].add(link.to_id)
    stack, members = state.stack, state.members
    return [
        name
        for name, own in radios.items()
        if len(own) >= _FEWEST_RADIOS
        and members[name].model.batch is None
        and members[name].model.speed
        and stack.index[stack.bodies[name], YAW] >= 0
    ]


def fuse_iterated(stack: Stack, links: Floats, turning: list[str], swarm: Swarm) -> Floats:
    """As `fuse_ranges`. Each range's innovation is the one that it has given all the others."""
    _advance_pairs(*stack.arrays, links, swarm.ranging.drift_time)
    bodies = np.unique(links[:, [NEAR + BODY, FAR + BODY]]).astype(np.int64)
    places = stack.index[bodies][:, [*axes(POSITION), YAW]].ravel()
    places = places[places >= 0]
    yaws = stack.index[[stack.bodies[name] for name in turning], YAW]
    free = np.isin(places, yaws)

    prior = stack.covariance[np.ix_(places, places)]
    wide = prior + np.diag(free * UNKNOWN_YAW_SIGMA**2)
    shift, information, _ = _fit(stack, links, places, wide, np.zeros(len(places)))
    posterior = np.linalg.inv(information + np.linalg.inv(wide))
    gain = posterior @ information
    # How far that fit would turn a robot by chance: as the model allows, and by the ranges' noise
    usual = _SUDDEN**2 * gain @ prior @ gain.T + OUTLIER_SIGMAS**2 * gain @ posterior
    sudden = free * shift**2 * (shift**2 > usual.diagonal())
    stack.covariance[places, places] += sudden
    shift, _, widening = _fit(stack, links, places, prior + np.diag(sudden), shift)

    residuals, jacobian = _linearized(stack, links, places, shift)
    residuals += jacobian[:, places] @ shift
    cross = jacobian @ stack.covariance
    noise = np.diag(links[:, VARIANCE] + widening) + _shared_errors(links)
    innovation_covariance = cross @ jacobian.T + noise
    precision = np.linalg.inv(innovation_covariance)
    variances = np.maximum(1.0 / precision.diagonal() - widening, links[:, VARIANCE])
    fits = np.zeros((len(links), 6))
    fits[:, 1] = np.sqrt(variances)
    fits[:, 0] = precision @ residuals / precision.diagonal() / fits[:, 1]
    _correct(*stack.arrays, cross, innovation_covariance, residuals, links, fits)
    return fits


def _fit(
    stack: Stack, links: Floats, places: Integers, prior: Floats, shift: Floats
) -> tuple[Floats, Floats, Floats]:
    """Gauss-Newton with Cauchy weights, over some states' `shift` from the mean.

    Returns that, the ranges' information about it, and the variance that each one's weight adds.
    """
    of_prior, variances = np.linalg.inv(prior), links[:, VARIANCE] + links[:, SIZE] ** 2
    for _ in range(_MOST_ITERATIONS):
        residuals, jacobian = _linearized(stack, links, places, shift)
        jacobian, squares = jacobian[:, places], residuals**2 / variances
        # While most miss, it is the poses that are wrong.
        scales = np.where(residuals > 0.0, _LONG, _SHORT) ** 2 * max(np.median(squares), 1.0)
        widening = variances * squares / scales
        weighted = jacobian.T / (variances + widening)
        information = weighted @ jacobian
        step = np.linalg.solve(information + of_prior, weighted @ residuals - of_prior @ shift)
        size = float(np.abs(step).max())
        shift = shift + step / max(size / _LONGEST_STEP, 1.0)
        if size < _CONVERGED:
            break
    return shift, information, widening


def _linearized(
    stack: Stack, links: Floats, places: Integers, shift: Floats
) -> tuple[Floats, Floats]:
    step = np.zeros(len(stack.covariance))
    step[places] = shift
    return _residuals(stack.rows.copy(), stack.index, links, step)


def _shared_errors(links: Floats) -> Floats:
    ends = links[:, [[NEAR + BODY, NEAR + BIAS], [FAR + BODY, FAR + BIAS]]]
    ends = np.where((ends[:, :1, :1] > ends[:, 1:, :1]), ends[:, ::-1], ends)
    same = ends[:, None] == ends  # [link, link, end, body or radio]
    shares = _OF_BODIES**2 + _OF_ANTENNA**2 * same[..., 1].sum(axis=-1)
    sizes = np.minimum(links[:, SIZE], np.median(links[:, SIZE]))  # A blocked link is no guide.
    return np.asarray(same[..., 0].all(axis=-1) * shares * np.outer(sizes, sizes))


@kernel("matrix table matrix matrix float")
def _advance_pairs(
    rows: Floats, index: Integers, covariance: Floats, links: Floats, time_constant: float
) -> None:
    """The errors change at all times, since nothing tells such a robot that it has not turned."""
    advance_pairs(rows, index, covariance, links, time_constant, False)


@kernel("matrix table matrix vector")
def _residuals(rows: Floats, index: Integers, links: Floats, step: Floats) -> tuple[Floats, Floats]:
    """The residuals and the whole Jacobian, after a step that changes `rows`."""
    take_step(rows, index, step)
    residuals, whole = np.empty(len(links)), np.zeros((len(links), len(step)))
    places, jacobian = np.empty(MOST_TERMS, np.int64), np.empty((3, MOST_TERMS))
    for k in range(len(links)):
        predicted, _, jacobians = linearize_range(rows, links[k])
        residuals[k] = links[k, DISTANCE] - predicted - pairs.pair_error(rows, links[k])
        for i in range(list_terms(index, links[k], jacobians, places, jacobian)):
            whole[k, places[i]] += jacobian[0, i]
    return residuals, whole


@kernel("matrix table matrix matrix matrix vector matrix matrix")
def _correct(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    cross: Floats,
    innovation_covariance: Floats,
    residuals: Floats,
    links: Floats,
    fits: Floats,
) -> None:
    """Update the stack, and add each pair's slow error to its link's row of `fits`."""
    correct_by_ranges(rows, index, covariance, cross, innovation_covariance, residuals)
    copy_slow_errors(rows, index, covariance, links, fits)
