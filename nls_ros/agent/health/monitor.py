"""Take each innovation once, and keep what the status, the faults and recovery ask about them."""

from nls_ros.agent.health.confirmation import Confirmation
from nls_ros.agent.health.statistics import InnovationWindow, Persistence, Sources
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.motion.base import MotionModel
from nls_ros.motion.inputs import NEVER
from nls_ros.sensors.base import Aids, Innovation
from nls_ros.sensors.range.sensor import RangeSensor
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND

_SHORT_SIGMAS = 4.5
_OWN_RANGES_NS = 5 * SECOND  # With none for so long, those that peers take stand in for them.
_HEIGHT_PATIENCE = 20  # Outliers in a row
_NO_PLACE = Aids.CLIMB, Aids.VELOCITY, Aids.HEADING
_FIRST_HEIGHTS, _FIRST_HEIGHTS_NS = 3, 2 * SECOND


class Health:
    """What the innovations say of the estimate since it last started or was reset.

    Attributes:
        aided_ns: When a range or a fix last fitted.
        too_near: The radios to which a range has been far too short.
    """

    def __init__(self, roster: Roster, model: MotionModel, sources: Sources) -> None:
        self._sensors = model.sensors.by_name
        self.sources = sources
        self.persistence = Persistence()
        self.confirmation = Confirmation(roster)
        self._learns, self._height_has_fitted = roster.swarm.learn, False
        self._ranged_ns = NEVER
        self.restart(0, stated=False)

    def restart(self, time_ns: int, *, stated: bool) -> None:
        """Judge afresh from this time on. A position that was only `stated` must be confirmed."""
        self.judged_from_ns = self.aided_ns = time_ns
        self._height_outliers, self._first_heights_ns = 0, NEVER
        self.window = InnovationWindow()
        self.too_near: set[str] = set()
        self.confirmation.restart(stated)

    def note(self, innovation: Innovation) -> None:
        time_ns, name, link, sigmas, nis, dof, *_ = innovation
        sensor, is_range = self._sensors[name], name == RangeSensor.name
        outlier = abs(sigmas) > OUTLIER_SIGMAS
        if not innovation.by_peer:
            self._ranged_ns = time_ns if is_range else self._ranged_ns
        elif time_ns - self._ranged_ns < _OWN_RANGES_NS:
            # A peer's misfit is as likely its own fault, so this robot's ranges are the judge.
            self.aided_ns = self.aided_ns if outlier else max(self.aided_ns, time_ns)
            return
        if is_range:
            self.persistence.note(link, sigmas)
            self.sources.link(link).fitted(sigmas, nis, outlier)
        self.sources.of(sensor.source(link)).fitted(sigmas, nis / dof, outlier)
        if time_ns < self.judged_from_ns or sensor.aids in _NO_PLACE:
            return
        if self.confirmation.pending:
            self.confirmation.note(innovation, fits=not outlier)
        if sensor.aids is Aids.HEIGHT:
            self._height_outliers = self._height_outliers + 1 if outlier else 0
            self._height_has_fitted |= not outlier
            if not self._height_has_fitted and self._height_outliers == _FIRST_HEIGHTS:
                self._first_heights_ns = time_ns
            return
        if is_range and sigmas < -_SHORT_SIGMAS:
            self.too_near.add(link)
        if not outlier:
            self.aided_ns = max(self.aided_ns, time_ns)
        self.window.add(time_ns, sigmas, outlier)

    def first_heights_misfit(self, now_ns: int) -> bool:
        """Whether they have just done so. A filter that learns gives way before later ones can."""
        return self._learns and now_ns - self._first_heights_ns < _FIRST_HEIGHTS_NS

    @property
    def heights_misfit(self) -> bool:
        return self._height_outliers >= _HEIGHT_PATIENCE
