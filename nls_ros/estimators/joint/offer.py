"""The belief with which a robot enters its neighbours' filters."""

from nls_ros.estimators.base import Context
from nls_ros.estimators.joint.codec import to_belief
from nls_ros.estimators.joint.reporter import Reporter
from nls_ros.estimators.stepped.state import JointState
from nls_ros.estimators.stepped.step import Step
from nls_ros.estimators.stepped.window import Window
from nls_ros.swarm.messages import JointBelief
from nls_ros.swarm.samples import SECOND

_LONGEST_LAG_NS = SECOND
_SOLO_NS = 20 * SECOND
_SOLO_GROWTH = 1.0  # m², beyond twice its prior's variance


class Offer:
    """A robot's belief for its neighbours. It lags by the late window, so its rests are final.

    At first it is the `solo` belief, from the robot's prior and own sensors but no range, which
    others can take whole. Once that has grown wide or old, it is the robot's real one.
    """

    def __init__(
        self, context: Context, window: Window, reporter: Reporter, solo: JointState | None
    ) -> None:
        self._model = context.model
        self._name = context.model.robot.name
        self._window = window
        self._reporter = reporter
        self._lag_ns = min(context.roster.late_ns, _LONGEST_LAG_NS)
        self._step = reporter.latest.step
        self._widest = 2.0 * solo.stack.body(self._name).widest_variance if solo else 0.0
        self.solo = solo

    def advance(self, now_ns: int) -> None:
        """Bring the offer up to date. This must come before the window closes steps."""
        window, reporter = self._window, self._reporter
        while self._step < min(window.step_of(now_ns - self._lag_ns) - 1, reporter.latest.step):
            self._step += 1
            if self.solo is not None:
                end_ns, step = self._step * window.step_ns, window.step(self._step)
                own = Step(readings=[(self._name, item) for item in step.onboard(self._name)])
                window.stepper.run(self.solo, own, end_ns)
                growth = self.solo.stack.body(self._name).widest_variance - self._widest
                if growth > _SOLO_GROWTH or end_ns - reporter.life_ns > _SOLO_NS:
                    self.solo = None
        reporter.forget(self._step)

    def belief(self, number: int) -> JointBelief | None:
        """The belief to offer, or None while its step is still of an earlier life."""
        reporter, step = self._reporter, self._step
        if step not in reporter.knots or step * self._window.step_ns < reporter.life_ns:
            return None
        body = (self.solo or self._window.state_at(step)).stack.body(self._name)
        knot = reporter.knots[step]
        return to_belief(body, self._model, number, reporter.life_ns, knot, self.solo is not None)
