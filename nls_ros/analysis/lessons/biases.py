"""The figures of a batch fit, with deviations that hold in the next run too."""

import math
from collections.abc import Iterator

import numpy as np

from nls_ros.analysis.calibration import Calibration
from nls_ros.analysis.lessons.caution import rounded
from nls_ros.analysis.lessons.ranging import width
from nls_ros.swarm.config import Ranging, Swarm
from nls_ros.swarm.figures import Figure
from nls_ros.swarm.roster import Roster

_LINGERING = 0.35  # The share of the slow error that one path leaves in each radio's bias


def bias_figures(fit: Calibration, learnt: Swarm, scale_sigma: float) -> Iterator[Figure]:
    """`learnt` has what the replay found, and `scale_sigma` is the fit's prior on the scale."""
    if fit.scale is not None:
        yield Figure("ranging.scale", fit.swarm.ranging.scale)
        yield width("scale_sigma", fit.scale.sigma, scale_sigma)
        if learnt.ranging.offset_sigma:
            doubt = float(np.median([own.sigma for own in fit.radios.values()]))
            yield width("offset_sigma", doubt, learnt.ranging.offset_sigma)
    lingering = _LINGERING * learnt.ranging.drift_sigma
    radios = Roster(learnt).radios
    changes = np.array([own.value - radios[name].bias for name, own in fit.radios.items()])
    # Without truth, radios differ only as far as that stands out from the slow errors.
    slow = 0.0 if fit.tracked or fit.pairs else learnt.ranging.drift_sigma
    share = min(slow**2 / max(changes.var(), 1e-18), 1.0)
    held = (share * (changes - changes.mean())).tolist()
    for (radio, (value, sigma)), excess in zip(fit.radios.items(), held, strict=True):
        yield Figure("bias", round(value - excess, 4), radio=radio)
        doubt = share * learnt.ranging.bias_sigma + (1.0 - share) * math.hypot(sigma, lingering)
        yield Figure("bias_sigma", rounded(doubt), radio=radio)
    # The offset no longer holds what radios have in common, so the others' prior must cover it.
    others = [own for name, own in radios.items() if name not in fit.radios]
    if any(own.bias_sigma is None for own in others):
        usual = float(np.sqrt(np.mean([own.value**2 for own in fit.radios.values()])))
        if (sigma := math.hypot(usual, Ranging().bias_sigma)) > 1.1 * learnt.ranging.bias_sigma:
            yield Figure("ranging.bias_sigma", rounded(sigma))
