"""The update of one instant (Cong et al., Algorithm 2, lines 9 to 20)."""

from collections.abc import Collection, Iterable
from itertools import chain
from operator import attrgetter

import numpy as np

from nls_ros.estimators.base import Context
from nls_ros.estimators.prior_cut import local_priors
from nls_ros.estimators.prior_cut.database import Belief, Fits, Instant, RangeRow, Received
from nls_ros.estimators.prior_cut.in_order import FAR_RADIO, NEAR_RADIO, TIME, fuse_in_order
from nls_ros.estimators.prior_cut.local_priors import ANCHOR, MOBILE_ANCHOR, ROBOT
from nls_ros.estimators.prior_cut.nodes import NO_INPUTS, MobileAnchors, Nodes, wander_rates
from nls_ros.estimators.resets import Reset, apply_own
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.state.anchors import ANCHOR_PREFIX, ANCHORS_PER_OWN, admit_anchor
from nls_ros.state.layout import POSITION
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.samples import MAX_RANGE

KEPT_PER_GENERATING = 3  # The most robots in a local prior, over L_max
# A received marginal replaces the predicted one only if its variance is below this share of it.
_WORTH_TAKING = 0.6
_WIDEST = MAX_RANGE**2
_EMPTY = Stack.empty()
_DRIFTED_OFF = drops.invalid("a neighbour's drift is not finite where it may be")


def product(parts: Iterable[tuple[Stack, Integers | list[int]]]) -> Stack:
    """The marginals of some bodies of each stack, taken as independent of each other."""
    names: list[str] = []
    times_ns: list[int] = []
    arrays = _EMPTY.arrays
    for stack, bodies in parts:
        chosen, known = np.asarray(bodies, np.int64), list(stack.bodies)
        arrays = local_priors.append_marginal(*arrays, *stack.arrays, chosen)
        for body in chosen.tolist():
            names.append(known[body])
            times_ns.append(stack.times_ns[body])
    rows, index, covariance = arrays
    return Stack({name: i for i, name in enumerate(names)}, index, times_ns, rows, covariance)


class Updater:
    """Updates one robot's instants. It holds no estimate."""

    def __init__(self, context: Context, nodes: Nodes) -> None:
        self._context = context
        self._nodes = nodes
        self.mobile_anchors = MobileAnchors(nodes)
        self._swarm = swarm = context.roster.swarm
        self._name = name = context.model.robot.name
        self._wanders = nodes.wanders.copy()
        self._wanders[nodes.numbers[name]] = wander_rates(context.model, swarm.prior_cut.step)

    def update(
        self, instant: Instant, ranges: Collection[RangeRow], predicted: Belief, until_ns: int
    ) -> None:
        """Work out an instant's prior, and its posterior at `until_ns`."""
        fits = Fits.of(ranges, instant.fixes)
        stack = predicted.stack
        variances = local_priors.position_variances(stack.index, stack.covariance)
        instant.variances = dict(zip(stack.bodies, variances.tolist(), strict=True))
        instant.replaceable = stack.states(0) == self._nodes.models[self._name].states
        fused = self._fuse_priors(predicted, instant, fits.ranges)
        instant.prior, instant.generating = self._cut(fused, fits.ranges)
        instant.posterior = self._posterior(instant.prior, instant, fits, until_ns)
        instant.fits = fits

    def beats(self, instant: Instant, name: str, lives_ns: dict[str, int]) -> bool:
        """Whether the best offer of a robot is to replace what has been predicted of it."""
        (age, variance, _, _), _ = instant.offers[name]
        if name == self._name and not (instant.replaceable and -age == lives_ns[name]):
            return False
        return (age, variance) < (-lives_ns[name], _WORTH_TAKING * instant.variances[name])

    def _fuse_priors(self, predicted: Belief, instant: Instant, ranges: Floats) -> Belief:
        """Take each robot from the prior that gives it the least variance (section V-F2).

        A stranger that the cut would only drop again is left out.
        """
        stack, nodes, lives_ns = predicted.stack, self._nodes, predicted.lives_ns.copy()
        needed = local_priors.needed_nodes(
            nodes.of(stack), nodes.mounts, ranges, predicted.clustered
        ).tolist()
        has_room = len(lives_ns) < self._swarm.prior_cut.nodes
        staying = dict(stack.bodies)
        taken: dict[Received, list[int]] = {}
        for name in sorted(sorted(instant.offers), key=self._name.__ne__):  # Itself first
            if name in staying:
                if not self.beats(instant, name, lives_ns):
                    continue
                del staying[name]
            elif not (has_room or needed[nodes.numbers[name]]):
                continue
            (age, _, _, body), prior = instant.offers[name]
            lives_ns[name] = -age
            taken.setdefault(prior, []).append(body)
        # A robot that has long been silent would otherwise stay, and widen without bound.
        bodies = [b for name, b in staying.items() if not b or instant.variances[name] < _WIDEST]
        if not taken and len(bodies) == len(stack.bodies):
            return predicted
        parts = [(prior.stack, chosen) for prior, chosen in taken.items()]
        parts.insert(0 if self._name in staying else 1, (stack, bodies))
        return Belief(product(parts), lives_ns, predicted.clustered)

    def _cut(self, fused: Belief, ranges: Floats) -> tuple[Belief, tuple[str, ...]]:
        """The local prior (equation 26), and its state-generating robots."""
        stack, nodes, settings = fused.stack, self._nodes, self._swarm.prior_cut
        names, mobile_anchors = list(stack.bodies), self.mobile_anchors.fixed_ns
        kinds = [
            MOBILE_ANCHOR if name in mobile_anchors else ROBOT if name in nodes.models else ANCHOR
            for name in names
        ]
        bodies = stack.index, stack.covariance, nodes.of(stack), np.array(kinds, np.int64)
        limits = settings.instants, settings.nodes, KEPT_PER_GENERATING * settings.nodes
        generating, kept, clustered = local_priors.cut_bodies(
            *bodies, nodes.mounts, ranges, fused.clustered, *limits
        )
        if len(kept) < len(names):
            stack = product([(stack, kept)])
        lives_ns = {name: fused.lives_ns[name] for name in stack.bodies if name in nodes.models}
        return Belief(stack, lives_ns, clustered), tuple(names[b] for b in generating.tolist())

    def _posterior(self, prior: Belief, instant: Instant, fits: Fits, until_ns: int) -> Belief:
        """Bayes' rule and prediction in turns, through the instant (equations 27 and 28)."""
        stack, lives_ns, model = prior.stack.copy(), prior.lives_ns, self._context.model
        self._admit_anchors(stack, fits.ranges, until_ns)
        reached_ns = max(instant.time_ns, stack.times_ns[0] - 1)  # It may have only just started.
        for reading in sorted(instant.readings, key=attrgetter("time_ns")):
            if reading.time_ns > until_ns:
                break
            self._measure(stack, instant, fits, reached_ns, reading.time_ns)
            self._predict(stack, [self._name], reading.time_ns)
            reached_ns = max(reached_ns, reading.time_ns)
            fits.readings += apply_own(stack, model, reading)
            if isinstance(reading, Reset):
                lives_ns = lives_ns | {self._name: reached_ns}
        self._measure(stack, instant, fits, reached_ns, until_ns)
        if stack.times_ns[0] < until_ns or instant.readings:
            self._predict(stack, lives_ns, until_ns)
        return Belief(stack, lives_ns, prior.clustered)

    def _admit_anchors(self, stack: Stack, ranges: Floats, time_ns: int) -> None:
        roster, owners = self._context.roster, self._nodes.owners
        if not roster.anchors:
            return
        ends = ranges[:, [NEAR_RADIO, FAR_RADIO]].astype(np.int64).tolist()
        links = {
            (owners[near] != self._name, owners[far])
            for near, far in ends
            if owners[near] in stack.bodies
        }
        for is_neighbours, name in sorted(links):
            if name.startswith(ANCHOR_PREFIX):
                anchor = roster.anchors[name.removeprefix(ANCHOR_PREFIX)]
                # The neighbours' anchors leave one share free for its own.
                limit = (ANCHORS_PER_OWN - is_neighbours) * self._swarm.agent.max_anchors
                admit_anchor(stack, self._swarm, anchor, time_ns, limit)

    def _measure(
        self, stack: Stack, instant: Instant, fits: Fits, after_ns: int, until_ns: int
    ) -> None:
        """Fuse the ranges and fixes of an interval, if it has any."""
        after, until = after_ns - instant.time_ns, until_ns - instant.time_ns
        if instant.readings and not any(
            after < row[TIME] <= until for row in chain(instant.ranges, instant.fixes)
        ):
            return
        self._predict(stack, stack.bodies, until_ns)
        nodes, ranging = self._nodes, self._swarm.ranging
        tables = nodes.of(stack), nodes.mounts, self._wanders
        noise = ranging.pair_variance, ranging.curvature_weight
        measured, residuals = (fits.ranges, fits.fixes), (fits.range_sigmas, fits.fix_sigmas)
        fuse_in_order(*stack.arrays, *tables, *measured, *noise, after, until, *residuals)

    def _predict(self, stack: Stack, names: Iterable[str], time_ns: int) -> None:
        context, models = self._context, self._nodes.models
        for name in names:
            body = stack.bodies[name]
            if name in models and stack.times_ns[body] < time_ns:
                if name == self._name:
                    context.model.predict(stack, body, context.inputs, time_ns)
                else:
                    self._predict_other(stack, name, time_ns)

    def _predict_other(self, stack: Stack, name: str, time_ns: int) -> None:
        body = stack.bodies[name]
        try:
            self._nodes.models[name].predict(stack, body, NO_INPUTS, time_ns)
        except InputError:  # A silent robot has widened beyond its drift's domain: let it go.
            self._context.dropped[_DRIFTED_OFF] += 1
            place = stack.index[body, POSITION]
            stack.covariance[place, place] += _WIDEST
