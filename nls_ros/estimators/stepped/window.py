"""The recent steps of a filter over several robots, into which late news can still be put.

A change to a step outdates the states from there on, and the next question runs those steps again.
So the result does not depend on the order in which things arrive.
"""

from nls_ros.estimators.stepped.state import JointState
from nls_ros.estimators.stepped.step import Step, Stepper


class Window:
    """Step n runs from just after n - 1 periods to n periods."""

    def __init__(self, stepper: Stepper, step_ns: int, start_ns: int) -> None:
        self.stepper = stepper
        self.step_ns = step_ns
        self.closed = self.step_of(start_ns) - 1  # The last step that can no longer change
        self.current = self.closed  # The last step whose state is up to date
        self._steps: dict[int, Step] = {}
        self._states = {self.closed: JointState()}

    def step_of(self, time_ns: int) -> int:
        return -(-time_ns // self.step_ns)

    def step(self, number: int) -> Step:
        """An open step. Whoever changes it in a way that matters must `outdate` it."""
        return self._steps.get(number) or self._steps.setdefault(number, Step())

    def edit(self, number: int) -> Step:
        """A step that is about to change, or the first open one if that is closed."""
        self.outdate(number)
        return self.step(max(number, self.closed + 1))

    def outdate(self, number: int) -> None:
        if number <= self.current:
            self.current = max(number - 1, self.closed)

    def state_at(self, number: int) -> JointState:
        """The state at the end of a step. Not to be changed."""
        while self.current < number:
            state, following = self._states[self.current].copy(), self.current + 1
            self.stepper.run(state, self.step(following), following * self.step_ns)
            self._states[following], self.current = state, following
        return self._states[number]

    def last_run(self, number: int) -> JointState | None:
        """The state at the end of a step as it was last worked out, which costs nothing."""
        return self._states.get(number)

    def close(self, number: int) -> list[Step]:
        """Give up changing the steps up to this one. Returns those that were still open."""
        closed = []
        while self.closed < number:
            self.state_at(self.closed + 1)
            del self._states[self.closed]
            self.closed += 1
            closed.append(self._steps.pop(self.closed))
        return closed
