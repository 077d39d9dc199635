"""Judge an estimate by its covariance, and by how well its measurements fit."""

import math
import statistics
from collections import deque

from nls_ros.agent.health.confirmation import Confirmation
from nls_ros.agent.health.persistence import Persistence
from nls_ros.agent.health.statistics import Sources
from nls_ros.agent.startup.startup import Startup
from nls_ros.estimators.base import Innovation
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import Inputs
from nls_ros.radio.timings import Timing
from nls_ros.sensors.own_measurements import OwnMeasurement
from nls_ros.state.stack import Body
from nls_ros.swarm.estimate import Status
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Fix, Height, ImuBatch, Range

_UNAIDED_DEGRADED_NS = 5 * SECOND
_UNAIDED_LOST_NS = 15 * SECOND
# The estimate is at fault, not the sensors, if most of at least this many measurements, over at
# least this long, are outliers.
_JURY_SIZE = 8
_JURY_NS = SECOND // 2
_SHORT_SIGMAS, _GROSS_SIGMAS = 4.5, 6.0
_HEIGHT_PATIENCE = 20  # Outliers in a row
_READY = Status("ready")
_ECHOES = 20  # Ranges to robots, in a swarm that nothing holds in place
_USE_JOINT = "use the estimator joint, or spbp with fusion: conservative"
_PERSISTENT = (
    "overconfident: the ranges keep missing in the same way, so the covariance is too small; "
    + _USE_JOINT
)
_ECHOING = (
    "overconfident: with no anchors, this estimator may count what the robots know many times; "
    + _USE_JOINT
)


class Health:
    def __init__(
        self, roster: Roster, model: MotionModel, inputs: Inputs, sources: Sources
    ) -> None:
        self._roster = roster
        self._model = model
        self._inputs = inputs
        self._aided_ns = 0
        self._judged_from_ns = 0
        self._jury: deque[tuple[int, float]] = deque()
        self._against = self._height_outliers = 0
        self.too_near: set[str] = set()  # Radios to which a range has been far too short
        self.persistence = Persistence()
        self.confirmation = Confirmation(roster)
        self._sources = sources
        self._unanchored = not roster.anchors and not roster.mobile_anchors

    def restart(self, time_ns: int, *, stated: bool) -> None:
        """Judge afresh from this time on. A position that was only `stated` must be confirmed."""
        self.confirmation.restart(stated)
        self._aided_ns = self._judged_from_ns = time_ns
        self._jury.clear()
        self.too_near.clear()
        self._against = self._height_outliers = 0

    def note(self, innovation: Innovation) -> None:
        measurement, sigmas, _ = innovation
        outlier = abs(sigmas) > OUTLIER_SIGMAS
        name = "height" if isinstance(measurement, Height) else "fix"
        if isinstance(measurement, Timing):
            name = "overheard"
        if isinstance(measurement, Range):
            name = "anchor ranges" if measurement.to_id in self._roster.anchors else "robot ranges"
            self.persistence.note(measurement.to_id, sigmas)
            self._sources.link(measurement.to_id).fitted(sigmas, outlier)
        self._sources.of(name).fitted(sigmas, outlier)
        if measurement.time_ns < self._judged_from_ns:
            return
        if self.confirmation.pending:
            self._confirm(measurement, not outlier)
        if isinstance(measurement, Height):
            self._height_outliers = self._height_outliers + 1 if outlier else 0
            return
        if sigmas < -_SHORT_SIGMAS and isinstance(measurement, Range):
            self.too_near.add(measurement.to_id)
        if not outlier:
            self._aided_ns = max(self._aided_ns, measurement.time_ns)
        jury = self._jury
        jury.append((measurement.time_ns, sigmas))
        self._against += outlier
        while len(jury) > _JURY_SIZE and jury[-1][0] - jury[1][0] >= _JURY_NS:
            self._against -= abs(jury.popleft()[1]) > OUTLIER_SIGMAS

    def review(self) -> None:
        """Call it after each batch of innovations."""
        if self.confirmation.pending:
            self.confirmation.review(self._is_full and 3 * self._against <= len(self._jury))

    def _confirm(self, measurement: Range | Timing | OwnMeasurement, fits: bool) -> None:
        confirmation, time_ns = self.confirmation, measurement.time_ns
        if isinstance(measurement, Fix):
            widest = self._roster.swarm.agent.degraded_sigma**2
            narrow = bool(measurement.covariance.diagonal().max() <= widest)
            confirmation.note_reading(time_ns, "fix", fits, self._model.dimensions, narrow)
        elif isinstance(measurement, Height):
            confirmation.note_reading(time_ns, "height", fits, 1, narrow=False)
        elif isinstance(measurement, Range):
            confirmation.note_range(time_ns, measurement.to_id, fits)
        elif isinstance(measurement, Timing):
            confirmation.note_range(time_ns, measurement.far, fits)

    @property
    def _is_full(self) -> bool:
        jury = self._jury
        return len(jury) >= _JURY_SIZE and jury[-1][0] - jury[0][0] >= _JURY_NS

    @property
    def overconfidence(self) -> str:
        """The warning, if any, for an estimator that takes neighbours' beliefs as independent."""
        if self.persistence.overconfident:
            return _PERSISTENT
        ranges = (
            self._unanchored and "fix" not in self._sources and self._sources.get("robot ranges")
        )
        return _ECHOING if ranges and ranges.fused >= _ECHOES else ""

    @property
    def astray(self) -> bool:
        """Whether the measurements, by a majority, say that the estimate is wrong."""
        return self._is_full and 2 * self._against > len(self._jury)

    @property
    def displaced(self) -> bool:
        """Whether it is astray so grossly that the robot must be somewhere else."""
        return self.astray and self.typical_sigmas > _GROSS_SIGMAS

    @property
    def has_short_ranges(self) -> bool:
        """Whether some of the jury are grossly short, which no blocked line of sight explains."""
        return sum(sigmas < -_GROSS_SIGMAS for _, sigmas in self._jury) > 1

    @property
    def heights_misfit(self) -> bool:
        return self._height_outliers >= _HEIGHT_PATIENCE

    @property
    def typical_sigmas(self) -> float:
        """The median size of the residuals that `astray` rests on."""
        return statistics.median(abs(sigmas) for _, sigmas in self._jury)

    def status(self, belief: Body, lag_ns: int, startup: Startup) -> Status:
        settings, model, now_ns = self._roster.swarm.agent, self._model, belief.time_ns
        sigma = math.sqrt(belief.widest_variance)
        unaided_ns = now_ns - lag_ns - self._aided_ns if model.speed else 0
        if self.confirmation.pending:
            return Status("starting", self.confirmation.reason)
        if sigma > settings.lost_sigma:
            return Status("lost", f"the position's deviation is over {settings.lost_sigma:g} m")
        if unaided_ns > _UNAIDED_LOST_NS:
            return Status("lost", "no range or fix has fitted for 15 s")
        if sigma > settings.degraded_sigma:
            return Status(
                "degraded", f"the position's deviation is over {settings.degraded_sigma:g} m"
            )
        if unaided_ns > _UNAIDED_DEGRADED_NS:
            return Status("degraded", "no range or fix has fitted for 5 s")
        if model.batch is not None and now_ns - self._inputs.latest_ns > model.max_gap_ns:
            return Status("degraded", "no IMU data" if model.batch is ImuBatch else "no odometry")
        if len(self._jury) >= _JURY_SIZE and 3 * self._against > len(self._jury) + 2:
            return Status("degraded", "over a third of the ranges and fixes do not fit")
        if self.heights_misfit:
            return Status("degraded", "the heights do not fit")
        if startup.side_in_doubt and len(startup.ranges) >= 4:
            return Status("degraded", "the anchors lie in one plane, and its side is not yet known")
        if (mirror_z := startup.mirror_z) is not None:
            cause = (
                f"the anchors lie in one plane, so the start at z = {mirror_z:.1f} m fits as well"
            )
            return Status("degraded", f"{cause}; give a height, a fix or an initial pose")
        return _READY
