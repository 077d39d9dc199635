"""How far off a robot would be if one anchor's ranges had been wrong all along.

This is the multiple-hypothesis solution separation of ARAIM (Blanch et al., 2015), with no filter
for each hypothesis. A filter that estimates an anchor's bias holds all that is needed: how the
position would move with another prior mean for that bias, and how well the ranges would then fit.
"""

import numpy as np
from scipy.special import ndtri

from nls_ros.agent.health.protection import HEAVY_TAILS, RISK
from nls_ros.state.anchors import ANCHOR_PREFIX
from nls_ros.state.layout import POSITION, RADIO_BIAS, axes
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Roster

_FAULTY = 0.03  # The chance that a given anchor is blocked or misplaced
_MEAN_ERROR, _SHORT_SHARE = 0.7, 0.2  # m, of such a one; and only a misplaced one reads short.
_ERRORS = np.linspace(-2.0, 4.0, 41)  # m
_PRIOR = np.exp(-abs(_ERRORS) / _MEAN_ERROR) * np.where(_ERRORS < 0.0, _SHORT_SHARE, 1.0)
_LOG_PRIOR = np.log(_FAULTY * _PRIOR / _PRIOR.sum())


def fault_radius(stack: Stack, robot: str, roster: Roster) -> float:
    """The radius that a robot's error passes, by a faulty anchor, once in a thousand times."""
    names = stack.named(ANCHOR_PREFIX)
    bodies = [stack.bodies[name] for name in names]
    places = stack.index[bodies, RADIO_BIAS]
    if robot not in stack.bodies or not (is_estimated := places >= 0).any():
        return 0.0
    anchors = [roster.anchors[name.removeprefix(ANCHOR_PREFIX)] for name in names]
    priors = np.array([(own.bias, roster.swarm.bias_sigma(own) ** 2) for own in anchors])
    (means, variances), places = priors[is_estimated].T, places[is_estimated]
    position = stack.places(robot, axes(POSITION))

    # By anchor and error: the chance of that fault, given the ranges
    gradients = (stack.rows[bodies, RADIO_BIAS][is_estimated] - means) / variances
    informations = (variances - stack.covariance[places, places]).clip(0.0) / variances**2
    odds = np.outer(gradients, _ERRORS) - 0.5 * np.outer(informations, _ERRORS**2) + _LOG_PRIOR
    weights = np.exp(odds - np.logaddexp.reduce(odds.ravel(), initial=0.0))

    moves = stack.covariance[places][:, position] / variances[:, None]  # For each m of error
    slopes = np.linalg.norm(moves, axis=1) + 1e-12
    along = np.sqrt((moves @ stack.covariance[position][:, position] * moves).sum(axis=1)) / slopes
    shifts = np.outer(slopes, abs(_ERRORS)).ravel()
    order = np.argsort(-shifts)
    farther = weights.ravel()[order].cumsum()  # The chance of a shift at least as large
    noise = -ndtri(RISK / farther.clip(2.0 * RISK)) * along.repeat(len(_ERRORS))[order]
    return HEAVY_TAILS * float(((shifts[order] + noise) * (farther > RISK)).max())
