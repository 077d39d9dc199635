"""An agent that keeps all that it has used and believed, for a smoother to start from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nls_ros.agent.agent import Agent
from nls_ros.agent.tracker import Tracker
from nls_ros.estimators.base import Context
from nls_ros.estimators.resets import Doubt
from nls_ros.maths.arrays import Floats, Integers
from nls_ros.motion.inputs import FOREVER
from nls_ros.sensors.rest import Rest
from nls_ros.state.layout import POSITION, STATES, WIDTH
from nls_ros.swarm.samples import SECOND, InitialPose, Measurement

_WITNESS_NS = 3 * SECOND
_NO_ROW, _NO_VARIANCES = np.full(WIDTH, np.nan), np.full(STATES, np.nan)


@dataclass
class Journal:
    """One robot's run. Its samples are those that the intake and the screen have let through."""

    samples: list[Measurement] = field(default_factory=list)
    readings: list[tuple[Integers, Floats]] = field(default_factory=list)  # Of its motion sensor
    verdicts: list[Rest | Doubt] = field(default_factory=list)  # Rests, and the end of each spell
    # Its belief at each tick, or NaN
    rows: list[Floats] = field(default_factory=list)
    variances: list[Floats] = field(default_factory=list)
    blocked: list[dict[tuple[str, str], float]] = field(default_factory=list)  # By tick
    # Whether its first position was given up, or no measurement came in time to test it
    is_unplaced: bool | None = None

    def rests(self, unsure_ns: int) -> list[Rest]:
        """Without any spell that was overruled, and the last of each other: motion shows late."""
        kept, spell = list[Rest](), list[Rest]()
        for verdict in self.verdicts:
            if isinstance(verdict, Rest):
                spell.append(verdict)
                continue
            if POSITION not in verdict.sigmas:
                kept += (own for own in spell if own.time_ns <= verdict.time_ns - unsure_ns)
            spell = []
        return kept + spell


class Recorder(Agent):
    """Computes what an `Agent` would."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        self.journal, self._first_ns = Journal(), FOREVER
        super().__init__(*arguments, **options)

    def note_belief(self) -> None:
        belief = self._tracker.belief()
        self.journal.rows.append(_NO_ROW if belief is None else belief.row)
        variances = _NO_VARIANCES if belief is None else belief.covariance.diagonal().copy()
        self.journal.variances.append(variances)
        if belief is not None and self.journal.is_unplaced is None:
            confirmation = self._tracker.health.confirmation
            self._first_ns = min(self._first_ns, belief.time_ns)
            is_unwitnessed = (
                confirmation.is_untried and belief.time_ns > self._first_ns + _WITNESS_NS
            )
            if self.resets or self._tracker.finder.is_searching or is_unwitnessed:
                self.journal.is_unplaced = True
            elif not confirmation.pending:
                self.journal.is_unplaced = False
        learner = self._tracker.learner
        self.journal.blocked.append(learner.ranges.blocked() if learner else {})

    def _new_tracker(self, context: Context, now_ns: int) -> Tracker:
        tracker = _RecordingTracker(self._kind, context, self.sources, now_ns)
        tracker.journal, tracker.velocity.verdicts = self.journal, self.journal.verdicts
        return tracker


class _RecordingTracker(Tracker):
    journal: Journal

    def add_motion(self, times_ns: Integers, values: Floats) -> None:
        self.journal.readings.append((times_ns, values))
        super().add_motion(times_ns, values)

    def add(self, item: Measurement | InitialPose) -> None:
        if not isinstance(item, InitialPose):
            self.journal.samples.append(item)
        super().add(item)
