"""Score the promise of `ready`: how often it is made, and whether the error keeps to the bound."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nls_ros.agent.health.protection import RISK
from nls_ros.logs.run import Track
from nls_ros.maths.arrays import Floats
from nls_ros.swarm.samples import SECOND

_RISK_OF_ONE = 1e-2


class Promises(NamedTuple):
    """What a robot promised at each row of its track, and what came of it."""

    seconds: Floats
    spans: Floats  # s, for which each row stands
    ready: Floats  # The same while it is `ready`, and otherwise 0
    bounds: Floats  # m; NaN where there is none
    distances: Floats  # m, from the truth; NaN where there is none

    @classmethod
    def of(cls, track: Track, scored_s: Floats, distances: Floats) -> "Promises":
        """`distances` are the errors at `scored_s`, which are among the track's times."""
        seconds = track.times_ns / SECOND
        spans = np.gradient(seconds) if len(seconds) > 1 else np.ones(len(seconds))
        ready = spans * (np.array(track.states, object) == "ready")
        errors = np.full(len(seconds), np.nan)
        bounds = errors.copy() if track.bounds is None else track.bounds
        errors[seconds.searchsorted(scored_s)] = distances
        return cls(seconds, spans, ready, bounds, errors)

    @property
    def tested(self) -> Floats:
        """The `ready` time of each row that has both a bound and an error."""
        return np.where(np.isnan(self.bounds) | np.isnan(self.distances), 0.0, self.ready)

    @property
    def passed(self) -> Floats:
        """The `ready` time of each row whose error is over its bound."""
        return np.where(self.distances > self.bounds, self.ready, 0.0)


def integrity(parts: Iterable[Promises], settling_s: float) -> dict[str, float]:
    """The pooled figures. A promise holds from the first pose on, so no broken one is excused."""
    if not (columns := [np.concatenate(column) for column in zip(*parts, strict=True)]):
        return {}
    own, figures = Promises(*columns), {}
    if (late := own.seconds >= settling_s).any():
        figures["ready_share"] = float(own.ready[late].sum() / own.spans[late].sum())
    if len(bounds := own.bounds[late & (own.ready > 0) & np.isfinite(own.bounds)]):
        figures["bound_median"] = float(np.median(bounds))
    if tested_s := own.tested.sum():
        passed = own.passed > 0
        figures["over_bound_share"] = float(own.passed.sum() / tested_s)
        figures["over_bound_by"] = float((own.distances - own.bounds)[passed].max(initial=0.0))
    return figures


def breaches(summary: Mapping[str, Any]) -> dict[str, str]:
    """How each robot broke the promise, from the figures of a run and those under its `robots`.

    One robot's short run has too few poses to show 1 in 1,000. So where the swarm as a whole kept
    to that, a robot is named only if it is far over.
    """
    allowed = RISK if summary.get("over_bound_share", 0.0) > RISK else _RISK_OF_ONE
    return {
        name: f"the error passed the bound for {share:.1%} of the time that it was ready, "
        f"by up to {own['over_bound_by']:.2f} m"
        for name, own in summary["robots"].items()
        if (share := own.get("over_bound_share", 0.0)) > allowed
    }
