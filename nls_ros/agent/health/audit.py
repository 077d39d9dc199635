"""Name the anchors whose ranges contradict the swarm file.

The filter cannot: it takes a steady error into the anchor's bias, or it never starts. So this fits
a position to each of the last few snapshots of ranges, and tests the median residuals, as a
satellite receiver monitors its integrity. Of the estimate it uses the velocity and the attitude.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from nls_ros.agent.health.causes import FREE_ERROR, Medians, blockages, judge
from nls_ros.maths.arrays import Floats
from nls_ros.maths.positions import fit_positions
from nls_ros.maths.rotations import quaternion_at, rotate
from nls_ros.motion.base import MotionModel
from nls_ros.state.layout import YAW
from nls_ros.swarm.estimate import Estimate
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range

_SNAPSHOTS, _FEWEST_SNAPSHOTS = 10, 4
_MEMORY_NS = 15 * SECOND
_FRESH_NS = SECOND
_MOST_ANCHORS = 12
_ALARM = 3.8**2  # Squared sigmas of one explanation
_SURE = 0.9  # The probability from which a cause is named, or a list of causes is given
_BLOCKED_FIT = 14.0  # The cost below which blocked links explain the medians well
_LEAST_SWAP, _CLEAR_SWAP = 3.0, 5.0  # Times by which it must lessen the misfit of the snapshots
_MOST_CAUSES = 3
_LEAK = 0.1
_NEAR = 0.5  # m
_ROBUST_SIGMAS = 2.5
_LEAST_BIAS = 0.03  # m; no radio is truer, whatever is stated
_RETRY_NS = 3 * SECOND  # Between two searches for an explanation, which take some milliseconds
_DISAGREE = "the ranges to the anchors do not agree with their positions"
_NO_CAUSE = fault("anchors", "", f"{_DISAGREE}, and no one cause stands out")
_SOME_BLOCKED = fault(
    "anchors",
    "",
    f"{_DISAGREE}, as if some were blocked; it cannot tell which",
    "Clear the lines of sight, or add anchors. If they are clear, run `nls survey`.",
)
_MEDIAN_VARIANCE = math.pi / 2  # Over the mean's

_Cause = tuple[int, ...]  # Two anchors that are swapped, one that is wrong, or none for all alike


class _AnchorRange(NamedTuple):
    """A range, as if the body's origin had measured it at the snapshot's time."""

    x: float  # Of the anchor, moved by as much as the radio was from there
    y: float
    z: float
    distance: float  # Less the known biases
    variance: float  # Of its noise
    lasting: float  # The variance of the errors that the anchor's ranges share


class _Snapshot(NamedTuple):
    time_ns: int
    position: Floats | None  # As estimated
    links: dict[str, _AnchorRange]


class AnchorAudit:
    def __init__(self, roster: Roster, model: MotionModel) -> None:
        self._roster = roster
        self._model = model
        self._snapshots: deque[_Snapshot] = deque(maxlen=_SNAPSHOTS)
        self._last: Estimate | None = None
        self._explained_ns: int | None = None
        self.faults: list[Fault] = []

    def review(
        self, now_ns: int, latest: Iterable[Range], estimate: Estimate | None, resets: int = 0
    ) -> None:
        """Take the last range to each anchor, about once a second.

        An estimate that has had no `resets` is still on the side of the room that was stated.
        """
        snapshots, before, self._last = self._snapshots, self._last, estimate
        fresh = [sample for sample in latest if now_ns - sample.time_ns < _FRESH_NS]
        if len(fresh) > self._model.dimensions:
            links = {sample.to_id: self._link(sample, now_ns, estimate, before) for sample in fresh}
            position = None if estimate is None else estimate.position
            snapshots.append(_Snapshot(now_ns, position, links))
        while snapshots and now_ns - snapshots[0].time_ns > _MEMORY_NS:
            snapshots.popleft()
        counts = Counter(name for snapshot in snapshots for name in snapshot.links)
        names = sorted(n for n, k in counts.most_common(_MOST_ANCHORS) if k >= _FEWEST_SNAPSHOTS)
        if len(names) <= self._model.dimensions:
            self.faults = []
            return
        window = _Window(snapshots, names, self._roster, self._model)
        if window.is_out_of_scale():
            self.faults = [fault("anchors", "", f"{_DISAGREE}: they are hardly in metres")]
        elif window.is_sound():
            self.faults = []
        elif self._explained_ns is None or now_ns - self._explained_ns >= _RETRY_NS:
            as_stated = self._model.robot.initial.position is not None and not resets
            self._explained_ns, self.faults = now_ns, window.explain(as_stated)

    def _link(
        self, sample: Range, now_ns: int, estimate: Estimate | None, before: Estimate | None
    ) -> _AnchorRange:
        roster, swarm = self._roster, self._roster.swarm
        anchor, radio = roster.anchors[sample.to_id], roster.radios[sample.from_id]
        age, offset = (now_ns - sample.time_ns) / SECOND, roster.mounts[radio.id].offset_body
        shift, speed_variance, yaw_variance = np.zeros(3), self._model.speed**2, 1.0
        if estimate is not None:
            velocity = estimate.velocity
            if before is not None and before.time_ns < estimate.time_ns:
                share = 0.5 * age * SECOND / (estimate.time_ns - before.time_ns)
                velocity = velocity + share * (before.velocity - velocity)
            shift = rotate(quaternion_at(estimate.orientation, 0), offset) - age * velocity
            speed_variance = estimate.covariance[3, 3]
            yaw_variance = min(estimate.covariance[YAW, YAW], 1.0)
        # With one radio, a wrong heading only moves the fitted position.
        lever = math.hypot(*offset) if len(self._model.robot.radios) > 1 else 0.0
        lasting = max(swarm.bias_sigma(anchor), _LEAST_BIAS) ** 2 + anchor.position_sigma**2
        lasting += swarm.ranging.pair_variance + lever**2 * yaw_variance
        blur = speed_variance * age**2 + self._model.wander(abs(age))
        x, y, z = (np.array(anchor.position) - shift).tolist()
        distance = sample.distance - anchor.bias - radio.bias
        return _AnchorRange(x, y, z, distance, sample.sigma**2 + blur, lasting + blur / 3.0)


class _Window:
    """The snapshots as arrays, by snapshot and anchor. What was not heard has no weight."""

    def __init__(
        self, snapshots: Iterable[_Snapshot], names: list[str], roster: Roster, model: MotionModel
    ) -> None:
        self._names, self._size = names, model.dimensions
        self._stated = np.array([roster.anchors[name].position for name in names], float)
        absent = _AnchorRange(0.0, 0.0, 0.0, 1.0, math.inf, 0.0)
        cells = np.array([[own.links.get(name, absent) for name in names] for own in snapshots])
        self._heard = np.isfinite(cells[..., 4])
        self._counts = self._heard.sum(axis=0)
        self._places, self._distances = cells[..., :3], cells[..., 3]
        self._weights = 1.0 / (cells[..., 4] + cells[..., 5])
        self._lasting = cells[..., 5].sum(axis=0) / self._counts
        self._least_noise = 0.1 * cells[..., 4].min()
        self._common = max(map(roster.swarm.bias_sigma, model.robot.radios)) ** 2 + _LEAST_BIAS**2
        self._offset_sigma = roster.swarm.offset_sigma
        self._centre = self._stated.mean(axis=0)
        plane = (model.robot.initial.position or (0.0, 0.0, 0.0))[2]
        guess = [*self._centre[:2], plane if self._size == 2 else self._centre[2] - 1.0]
        self._starts = np.array([guess if s.position is None else s.position for s in snapshots])

    def is_out_of_scale(self) -> bool:
        """Whether ranges from one place differ by far more than their anchors are apart."""
        radius = np.linalg.norm(self._stated - self._centre, axis=1).max()
        ranges = np.sort(self._distances[-1, self._heard[-1]])
        return len(ranges) > 3 and bool(ranges[-2] - ranges[1] > 5.0 * radius + 10.0)

    def residuals(self, swaps: list[tuple[int, int] | None], thorough: bool) -> list[Floats]:
        """For each swap of two anchors, or none: each range's Jacobian, offset and residual.

        The offset is what all ranges of its snapshot are long by, and the residual is the rest.
        """
        places = np.repeat(self._places[None], len(swaps), axis=0)
        for own, swap in zip(places, swaps, strict=True):
            if swap is not None:
                own[:, swap] += self._stated[swap[::-1],] - self._stated[swap,]
        starts = self._starts[None]
        if thorough:  # The estimate may be far off, and on the wrong side of the anchors.
            axes = np.linalg.svd((self._stated - self._centre)[:, : self._size])[2]
            aside = 0.5 * np.median(self._distances[self._heard]) * axes[-1]
            starts = np.repeat(starts, 3, axis=0)
            starts[1:, :, : self._size] = self._centre[: self._size] + np.array([[aside], [-aside]])
        found = self._descend(starts[:, None], places, 10 if thorough else 3)
        costs = np.log1p(found[..., -1] ** 2 * self._weights / _ROBUST_SIGMAS**2).sum(axis=-1)
        return list(np.take_along_axis(found, costs.argmin(axis=0)[None, ..., None, None], 0)[0])

    def medians(self, found: Floats) -> list[Medians]:
        """The medians as one snapshot with an unknown position, under each set of priors."""
        count, residuals = len(self._names), found[..., -2:].sum(axis=-1)
        ordered = np.sort(np.where(self._heard, residuals, np.inf), axis=0)
        middle = ordered[[(self._counts - 1) // 2, self._counts // 2], np.arange(count)]
        medians = middle.mean(axis=0)
        # The scatter that is seen, since a stated sigma is mostly generous
        scatter = np.quantile(np.abs(residuals - medians)[self._heard], 0.683) ** 2
        heard = self._heard.sum(axis=1).mean()
        noise = max(scatter * heard / max(heard - self._size, 0.5), self._least_noise)
        jacobian = (found[..., :-2] * self._heard[..., None]).sum(axis=0) / self._counts[:, None]
        covariance = np.diag(self._lasting + _MEDIAN_VARIANCE * noise / self._counts)
        information = np.linalg.inv(covariance + self._common + 1e4 * jacobian @ jacobian.T)
        priors = [Medians(medians, information)]
        if self._offset_sigma:
            # Radios may be uncalibrated, at the price that the evidence sets on so wide a prior.
            shared, ratio = information.sum(axis=0), 1.0 + self._offset_sigma**2 * information.sum()
            wide = information - np.outer(shared, shared) * self._offset_sigma**2 / ratio
            priors.append(Medians(medians, wide, math.log(ratio)))
        return priors

    def is_sound(self) -> bool:
        """Whether all fits. Single snapshots are tested too, as a swap can hide from medians."""
        (plain,) = self.residuals([None], thorough=False)
        second_worst = np.sort(plain[..., -1] ** 2 * self._weights, axis=1)[:, -2]
        gain = judge(self.medians(plain)).gains.max()
        return bool(gain < _ALARM and np.median(second_worst) < _ALARM)

    def explain(self, as_stated: bool) -> list[Fault]:
        count, spare = len(self._names), len(self._names) - self._size
        pairs = list(combinations(range(count), 2))
        plain, *swapped = self.residuals([None, *pairs], thorough=True)
        priors, totals = self.medians(plain), np.array([self._cost(own) for own in swapped])
        verdict, blocked, cost = judge(priors), blockages(priors), self._cost(plain)
        is_swap = cost > max(_CLEAR_SWAP * totals.min(), totals.min() + _ALARM * len(plain))
        if not is_swap and verdict.gains.max() < _ALARM:
            return []
        if spare < 2:
            return [_NO_CAUSE]
        if is_swap:
            likely = [pairs[i] for i in totals.argsort() if totals[i] < 1.5 * totals.min() + _ALARM]
            if as_stated:
                likely = [pair for pair in likely if self._fits_estimate(*pair)] or likely
            return self._listed(likely, verdict.errors, bool(blocked.costs.min() < _BLOCKED_FIT))
        swaps = np.array([judge(self.medians(own)).misfit for own in swapped])
        swaps += 2.0 * math.log(len(pairs) / count)  # Each pair is the less likely.
        # Among so many swaps one fits the medians by chance, but it does not mend the rest.
        swaps[_LEAST_SWAP * totals > cost] = math.inf
        costs = np.concatenate([verdict.misfit - verdict.gains + FREE_ERROR, swaps, blocked.costs])
        # A gross error leaks into the other residuals, if only by a share of its size.
        most = max(FREE_ERROR + spare + 4.0 * math.sqrt(2.0 * spare), _LEAK * verdict.misfit)
        if costs.min() > most:
            return [_NO_CAUSE]
        chances = np.exp(0.5 * (costs.min() - costs))
        causes = [*((place,) for place in range(count)), (), *pairs]
        alone, of_sets = np.split(chances / chances.sum(), [len(causes)])
        guilt = alone[:count] + of_sets @ blocked.members
        if guilty := np.flatnonzero(guilt > _SURE).tolist():
            sums = alone[:count] * verdict.errors[:count] + of_sets @ blocked.errors
            return [self._describe((place,), sums / guilt.clip(_SURE)) for place in guilty]
        alone[:count] += of_sets[:count]  # The first sets have one link each.
        order = np.argsort(-alone)
        needed = int(alone[order].cumsum().searchsorted(_SURE)) + 1
        if needed <= _MOST_CAUSES:
            return self._listed([causes[i] for i in order[:needed]], verdict.errors, False)
        return [_SOME_BLOCKED if of_sets.sum() > 0.5 else _NO_CAUSE]

    def _listed(self, likely: Sequence[_Cause], errors: Floats, or_blocked: bool) -> list[Fault]:
        """The fault that is the one likely cause, or that lists a few."""
        if len(likely) > _MOST_CAUSES:
            return [_NO_CAUSE]
        found = [self._describe(cause, errors) for cause in likely]
        if len(found) == 1 and not or_blocked:
            return found
        texts = [own.text for own in found] + ["several anchors are blocked"] * or_blocked
        return [fault("anchors", "", "; or else ".join(texts))]

    def _describe(self, cause: _Cause, errors: Floats) -> Fault:
        names = [self._names[place] for place in cause]
        if len(names) == 2:
            text = f"the anchors {names[0]} and {names[1]} are swapped"
            return fault("swapped anchors", " ".join(names), text)
        error = errors[cause[0] if cause else -1]
        amount = f"{abs(error):.2f} m too {'long' if error > 0 else 'short'}"
        if not names:
            return fault("range bias", "", f"the ranges to all anchors are about {amount}")
        why = "has moved, is blocked or has a bias" if error > 0 else "has moved or has a bias"
        return fault("anchor", names[0], f"the anchor {names[0]} {why}: its ranges are {amount}")

    def _fits_estimate(self, one: int, other: int) -> bool:
        """Whether a swap fits the estimate, and not just its mirror image in a symmetric room."""
        heard = self._heard[:, one]
        lengths = np.linalg.norm(self._starts[heard] - self._stated[other], axis=1)
        return bool(np.median(np.abs(self._distances[heard, one] - lengths)) < _NEAR)

    def _cost(self, found: Floats) -> float:
        """The robust sum of all the squared residuals, in sigmas."""
        squares = found[..., -1] ** 2 * self._weights / _ROBUST_SIGMAS**2
        offset = float(np.median(found[:, 0, -2])) / (self._offset_sigma or 1.0)
        return float(np.log1p(squares).sum()) * _ROBUST_SIGMAS**2 + len(found) * offset**2

    def _descend(self, starts: Floats, places: Floats, iterations: int) -> Floats:
        """Fit with Cauchy weights, whose scale narrows as the fit converges."""

        def cauchy(residuals: Floats, left: int) -> Floats:
            scale = _ROBUST_SIGMAS**2 * 3.0 ** max(left - 4, 0)
            return self._weights / (1.0 + residuals**2 * self._weights / scale)

        starts = np.broadcast_to(starts, (len(starts), *places.shape[:2], 3))
        options = iterations + 1, self._size, None, self._offset_sigma
        fits = fit_positions(starts, places, self._distances, cauchy, *options)
        offsets = np.broadcast_to(fits.offsets[..., None], fits.residuals.shape)
        return np.concatenate([fits.directions, np.stack([offsets, fits.residuals], -1)], axis=-1)
