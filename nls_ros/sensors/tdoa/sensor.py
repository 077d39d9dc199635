"""TDoA as a sensor. It has no parameters: its biases and its links' errors are a range's."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.sensors.base import Innovation, RangeFit, TdoaFit, chosen_sigma
from nls_ros.sensors.between import NO_ROOM, RadioSensor
from nls_ros.sensors.range.geometry import VARIANCE
from nls_ros.sensors.range.pairs import SIDE
from nls_ros.sensors.range.sensor import BodyRange, link_table
from nls_ros.sensors.range.update import range_terms
from nls_ros.sensors.tdoa.round import MOST_IN_ROUND, Round, Term
from nls_ros.sensors.tdoa.update import METRES, fuse_differences, noise_of
from nls_ros.state.anchors import body_of
from nls_ros.state.body import Linearization
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import MAX_RANGE, MAX_SIGMA, MIN_SIGMA

_WIDTH = len(Term._fields)
_HALF = math.sqrt(0.5)
_SLACK = 10.0  # m, by which biases and reflections may make a difference exceed its baseline
_IMPOSSIBLE = drops.invalid("is far longer than its anchors are apart", "Give it in metres.")


def links_of(roster: Roster, sample: Round) -> list[BodyRange]:
    """The listener's link to each sender, in the order of `radios`, with no distance."""
    near, slow, robot = sample.listener, sample.slow_sigmas, body_of(roster, sample.listener)
    return [
        BodyRange(sample.time_ns, near, far, 0.0, 0.0, slow[far], robot, body_of(roster, far))
        for far in sample.radios[1:]
    ]


class TdoaSensor(RadioSensor[Round]):
    name = "tdoa"
    wire_kind = 12

    def validate(self, sample: Round) -> Round | Drop:
        """It also takes out the scale and the pairs' biases that the swarm file states."""
        roster, ranging, terms = self.roster, self.roster.swarm.ranging, []
        for first, second, metres, stated, *_ in sample.terms:
            if not abs(metres) < MAX_RANGE:
                return drops.NOT_FINITE
            ends = [own[1] for own in map(roster.placed_anchors.get, (first, second)) if own]
            if len(ends) == 2 and abs(metres) > 2.0 * math.dist(*ends) + _SLACK:
                return _IMPOSSIBLE
            if (sigma := chosen_sigma(stated, ranging.tdoa_sigma)) is None:
                return drops.INVALID_SIGMA
            metres += roster.pair_bias(sample.listener, first)
            metres -= roster.pair_bias(sample.listener, second)
            slow = ranging.drift_sigma
            terms.append(Term(first, second, metres / ranging.scale, sigma, sigma, slow, slow))
        return replace(sample, terms=tuple(terms))

    def linearize(self, stack: Stack, sample: Round) -> Linearization:
        links, differences = self._tables(stack, sample)
        predicted, columns, jacobians = zip(
            *(range_terms(stack, own) for own in links), strict=True
        )
        firsts, seconds = np.eye(len(links))[differences[:, :METRES].astype(int).T]
        signs = seconds - firsts
        return Linearization(
            differences[:, METRES] - signs @ predicted,
            np.concatenate(columns),
            np.hstack([np.outer(*own) for own in zip(signs.T, jacobians, strict=True)]),
            noise_of(differences, links[:, VARIANCE]),
        )

    def fuse(self, stack: Stack, samples: Sequence[Round]) -> list[Innovation]:
        innovations = []
        for sample in samples:
            self._admit(stack, sample)
            absent = {own for own in sample.radios if body_of(self.roster, own) not in stack.bodies}
            terms = tuple(term for term in sample.terms if absent.isdisjoint(term[:2]))
            if terms:
                innovations += self._fuse(stack, replace(sample, terms=terms) if absent else sample)
            for _ in range(len(sample.terms) - len(terms)):
                innovations.append(Innovation.dropped(sample.time_ns, "tdoa", NO_ROOM.of("tdoa")))
        return innovations

    def encode(self, sample: Round) -> tuple[float, ...]:
        values = self._numbers([sample.listener])
        for term in sample.terms:
            values += *self._numbers(term[:2]), *term[2:]
        return tuple(values)

    def decode(self, time_ns: int, values: Sequence[float]) -> Round | Drop:
        count, rest = divmod(len(values) - 1, _WIDTH)
        if rest or not 0 < count <= MOST_IN_ROUND:
            return drops.INVALID_READING
        terms = []
        for start in range(1, len(values), _WIDTH):
            first, second, metres, sigma, usual, *slow = values[start : start + _WIDTH]
            radios = self._radios((values[0], first, second))
            sized = MIN_SIGMA <= usual <= sigma <= MAX_SIGMA and all(
                0.0 <= own <= MAX_SIGMA for own in slow
            )
            if radios is None or not (sized and abs(metres) <= MAX_RANGE):
                return drops.INVALID_READING
            terms.append(Term(radios[1], radios[2], metres, sigma, usual, *slow))
        return Round(time_ns, self.roster.radio_ids[int(values[0])], tuple(terms))

    def _fuse(self, stack: Stack, sample: Round) -> list[Innovation]:
        swarm, innovations = self.roster.swarm, []
        options = swarm.ranging.drift_time, swarm.learn
        fits, slow = fuse_differences(*stack.arrays, *self._tables(stack, sample), *options)
        states = dict(zip(sample.radios[1:], slow.tolist(), strict=True))
        for term, (sigmas, deviation) in zip(sample.terms, fits.tolist(), strict=True):
            share = sample.listener, _HALF * term.sigma, _HALF * deviation
            fit = TdoaFit(term.first, *(RangeFit(*share, *states[far]) for far in term[:2]))
            fitted = term.second, sigmas, sigmas * sigmas, 1
            innovations.append(Innovation(sample.time_ns, self.name, *fitted, detail=fit))
        return innovations

    def _tables(self, stack: Stack, sample: Round) -> tuple[Floats, Floats]:
        """The links and the differences, as `fuse_differences` takes them."""
        ranges = [(link, 0.0) for link in links_of(self.roster, sample)]
        links = link_table(self.roster, stack, ranges, sample.time_ns)
        links[:, SIDE] = 1.0 - links[:, SIDE]  # The listener's own ranges give the other size.
        row = sample.radios[1:].index
        terms = [(row(own.first), row(own.second), *own[2:5]) for own in sample.terms]
        return links, np.array(terms, np.float64)
