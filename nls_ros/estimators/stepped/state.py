"""The state of a filter over several robots, and the ways in which a robot enters and leaves it."""

from dataclasses import dataclass, field

from nls_ros.maths.arrays import Floats
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import FOREVER, Inputs
from nls_ros.sensors.range.pairs import PRIOR
from nls_ros.state.body import Body
from nls_ros.state.fleet import join_fleet
from nls_ros.state.layout import ACCEL_BIAS
from nls_ros.state.stack import Stack


@dataclass(slots=True, eq=False)
class Member:
    """A robot in the filter. One that leaves and returns is a new member."""

    model: MotionModel
    inputs: Inputs
    since_ns: int
    known_ns: int = FOREVER  # Its motion is known up to this time.

    @property
    def name(self) -> str:
        return self.model.robot.name


@dataclass(slots=True, eq=False)
class JointState:
    stack: Stack = field(default_factory=Stack.empty)
    members: dict[str, Member] = field(default_factory=dict)
    priors: dict[str, Body] = field(default_factory=dict)  # Of every body's constants
    linked_ns: dict[tuple[str, str], int] = field(default_factory=dict)  # By the bodies' names
    # The last step's ranges between robots, as their radios and distance. Replaced, never changed.
    last_ranges: set[tuple[str, str, float]] = field(default_factory=set)
    last_comparisons: set[tuple[object, ...]] = field(default_factory=set)  # Likewise
    pairs: dict[str, tuple[str, str]] = field(default_factory=dict)  # Each one's bodies. Likewise.

    def copy(self) -> "JointState":
        return JointState(
            self.stack.copy(),
            self.members.copy(),
            self.priors.copy(),
            self.linked_ns.copy(),
            self.last_ranges,
            self.last_comparisons,
            self.pairs,
        )

    def move(self, name: str, time_ns: int) -> None:
        member, body = self.members[name], self.stack.bodies[name]
        if self.stack.times_ns[body] < time_ns:
            member.model.predict(self.stack, body, member.inputs, time_ns)

    def admit(self, member: Member, belief: Body, weight: float = 1.0) -> None:
        """Add a robot. A `weight` of 1 is for a belief that is independent of this state.

        Otherwise this state's information is scaled by the weight and the belief's by the rest,
        which is covariance intersection: it is safe however much the two have in common.
        """
        if member.name in self.members:
            self.remove(member.name)
        if weight < 1.0:
            self._discount(weight)
            belief = Body(belief.time_ns, belief.row, belief.covariance / (1.0 - weight))
        self.stack.add(member.name, belief, member.model.states)
        self.members[member.name] = member
        self.priors[member.name] = member.model.constants
        join_fleet(self.stack, member.name, member.model.layout, at_prior=weight == 1.0)
        if weight < 1.0:
            self._restore_priors()

    def dismiss(self, member: Member) -> None:
        if self.members.get(member.name) is member:
            self.remove(member.name)

    def intersect(
        self, member: Member, time_ns: int, position: Floats, covariance: Floats, weight: float
    ) -> None:
        """Fuse a member's own belief of its position, by covariance intersection as in `admit`."""
        stack, name = self.stack, member.name
        if self.members.get(name) is member and stack.times_ns[stack.bodies[name]] == time_ns:
            self._discount(weight)
            noise = covariance / (1 - weight)
            stack.update(stack.direct(name, slice(len(position)), position, noise))
            self._restore_priors()

    def remove(self, name: str) -> None:
        """Marginalize a robot or an anchor out, and its pairs with it."""
        self.stack.remove(name, *(pair for pair, ends in self.pairs.items() if name in ends))
        self.pairs = {pair: ends for pair, ends in self.pairs.items() if name not in ends}
        self.members.pop(name, None)
        del self.priors[name]
        self.linked_ns = {ends: t for ends, t in self.linked_ns.items() if name not in ends}

    def _discount(self, weight: float) -> None:
        """Keep only a share of all information, and so of that in the pairs' priors.

        A pair's prior is later exchanged for another. If its record were left as it was, the ranges
        would seem to have moved the slow error with no information, and that would multiply it.
        """
        stack = self.stack
        stack.covariance /= weight
        stack.rows[[stack.bodies[name] for name in self.pairs], PRIOR] /= weight

    def _restore_priors(self) -> None:
        """Cap bias variances at their priors, because covariance intersection inflates them."""
        for name, prior in self.priors.items():
            self.stack.hold_within(name, prior, ACCEL_BIAS if name in self.members else 0)
