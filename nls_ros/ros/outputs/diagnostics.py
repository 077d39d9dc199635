"""Publish a robot's status and diagnostics, and serve its reset."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from std_srvs.srv import Trigger

from nls_ros import msg
from nls_ros.agent.agent import Agent
from nls_ros.agent.health.statistics import LINK, UWB
from nls_ros.maths.compiled import COMPILED, compilations
from nls_ros.ros import topics
from nls_ros.ros.conversions import set_time
from nls_ros.ros.hardware.report import Report
from nls_ros.ros.inputs.inbox import SensorInbox
from nls_ros.swarm.estimate import Status
from nls_ros.swarm.faults import Fault, fault
from nls_ros.swarm.samples import SECOND

POLLS = 4  # In a second
_RATE_REPORTS = 4  # Over which the sources' rates are taken
_MOST_LOGGED = 200
_LARGEST_FIGURE = 1e38
_LEVELS = {
    "starting": DiagnosticStatus.WARN,
    "ready": DiagnosticStatus.OK,
    "degraded": DiagnosticStatus.WARN,
    "lost": DiagnosticStatus.ERROR,
}
_TOPICS = {
    "imu": (topics.IMU,),
    "odometry": (topics.ODOMETRY_IN,),
    "pose": (topics.VISUAL_ODOMETRY,),
    UWB: topics.UWB,
}


class HealthPublisher:
    def __init__(
        self,
        node: Any,
        agent: Agent,
        estimator: str,
        inboxes: dict[str, SensorInbox],
        withheld: Callable[[], str],
        of_frames: Callable[[], list[Fault]],
    ) -> None:
        """`withheld` says why the autopilot gets no pose, if it gets none."""
        self._node = node
        self._agent = agent
        self._estimator = estimator
        self._inboxes = inboxes
        self._withheld, self._of_frames = withheld, of_frames
        self._status_out = node.create_publisher(msg.Status, topics.STATUS, topics.LATCHED)
        self._report = Report(node, agent.name, "localizer")
        node.create_service(Trigger, topics.RESET, self._reset)
        self._began_cpu_s = time.process_time()
        self._counted_s = time.monotonic()
        self._received = dict.fromkeys(inboxes, 0)
        self._topic_rates = dict.fromkeys(inboxes, 0.0)
        self._counts: deque[tuple[int, dict[str, int]]] = deque(maxlen=_RATE_REPORTS)
        self._rates: dict[str, float] = {}
        self._learnt: list[Any] = []
        self.bound = math.inf  # m, of the last pose
        self._polls = 0
        self._faults: dict[tuple[str, str], Fault] = {}
        self._logged: set[tuple[str, str]] = set()
        self._published = ("", 0)

    def has_news(self, status: Status) -> bool:
        """Whether the status should go out at once, as when the estimate has jumped."""
        return self._published != (status.state, self._agent.resets)

    def poll(self, now_ns: int, status: Status, bytes_sent: int) -> None:
        """Report once a second, and as soon as a fault comes or goes."""
        before, self._polls = self._faults, self._polls + 1
        self._faults = {(own.kind, own.subject): own for own in self._find_faults()}
        if self._polls % POLLS == 0:
            self._measure_rates(now_ns)
            self._learnt = _figures(self._agent.learnt())
        elif before.keys() == self._faults.keys():
            return
        self.publish_status(now_ns, status, bytes_sent)
        self._publish_diagnostics(now_ns, status)
        for key, own in self._faults.items():
            if key not in self._logged and len(self._logged) < _MOST_LOGGED:
                self._logged.add(key)
                self._node.get_logger().warning(f"{own.text}. {own.remedy}")

    def publish_status(self, now_ns: int, status: Status, bytes_sent: int) -> None:
        agent = self._agent
        message = msg.Status(
            robot=agent.name,
            estimator=self._estimator,
            state=status.state,
            reason=status.reason,
            warning=status.warning,
            resets=agent.resets,
            following=sorted(agent.following),
            dropped=[msg.Count(name=name, count=int(n)) for name, n in agent.dropped.items()],
            bytes_sent=bytes_sent,
            cpu_s=time.process_time() - self._began_cpu_s,
            faults=[msg.Fault(**asdict(own)) for own in self._faults.values()],
            sources=[
                msg.Source(
                    name=name,
                    rate=self._rates.get(name, 0.0),
                    received=own.received,
                    rejected=int(own.rejected),
                    fused=own.fused,
                    outliers=int(own.outliers),
                    innovation=float(own.recent_mean),
                    nis=float(own.recent_nis),
                )
                for name, own in agent.sources.items()
            ],
            learnt=self._learnt,
            bound=self.bound,
            withheld=self._withheld(),
        )
        set_time(message.header.stamp, now_ns)
        self._status_out.publish(message)
        self._published = status.state, agent.resets

    def _reset(self, request: Any, response: Any) -> Any:
        self._agent.reset()
        response.success, response.message = True, f"{self._agent.name} starts up again"
        return response

    def _find_faults(self) -> list[Fault]:
        found = self._of_frames() if self._polls > POLLS else []
        found += self._agent.faults()
        odometry = self._inboxes.get(topics.ODOMETRY_IN)  # `tf: odom` needs it for any motion.
        if odometry and odometry.is_awaited and not odometry.received and self._polls > 3 * POLLS:
            found.append(fault("absent", "odometry", "nothing has come on odometry"))
        found = [self._with_topic(f) if f.kind in ("absent", "silent") else f for f in found]
        for name, inbox in self._inboxes.items():
            if inbox.uses_receive_time and name != topics.INITIAL_POSE:
                cause = "stamps are zero or on another clock, so receive times are used"
                found.append(fault("stamps", inbox.topic, f"{inbox.topic}: {cause}"))
        if not COMPILED:
            found.append(fault("slow", "", "Numba is missing, so the filter runs as plain Python"))
        return found

    def _with_topic(self, silence: Fault) -> Fault:
        """The agent knows an input by its name. Say which topic that is, and who publishes it."""
        inboxes = [self._inboxes[name] for name in _TOPICS.get(silence.subject, [silence.subject])]
        used = max(inboxes, key=lambda inbox: inbox.received)
        text = silence.text.replace(f"on {silence.subject}", f"on {used.topic}")
        text += ", nor on any other uwb topic" if len(inboxes) > 1 else ""
        infos = self._node.get_publishers_info_by_topic(used.topic)
        if not infos:
            text += "; nobody publishes it"
        elif others := sorted({info.topic_type for info in infos} - {used.type_name}):
            text += f"; it is published as {', '.join(others)}, not {used.type_name}"
        return replace(silence, text=text)

    def _measure_rates(self, now_ns: int) -> None:
        seconds, self._counted_s = time.monotonic() - self._counted_s, time.monotonic()
        for name, inbox in self._inboxes.items():
            self._topic_rates[name] = (inbox.received - self._received[name]) / seconds
            self._received[name] = inbox.received
        counts = {name: source.received for name, source in self._agent.sources.items()}
        then_ns, before = self._counts[0] if self._counts else (now_ns, {})
        self._counts.append((now_ns, counts))
        per_s = SECOND / (now_ns - then_ns) if now_ns > then_ns else 0.0
        self._rates = {name: max(n - before.get(name, 0), 0) * per_s for name, n in counts.items()}

    def _publish_diagnostics(self, now_ns: int, status: Status) -> None:
        agent, values = self._agent, {"state": status.state, "estimator": self._estimator}
        values["bound, m"] = f"{self.bound:.2f}"
        values |= {"compiled": str(COMPILED), "compilations": str(compilations())}
        values |= {"resets": str(agent.resets), "following": ", ".join(sorted(agent.following))}
        values |= {f"fault: {own.text}": own.remedy for own in self._faults.values()}
        for name, inbox in self._inboxes.items():
            values[f"{inbox.topic} rate, Hz"] = f"{self._topic_rates[name]:.1f}"
            if inbox.uses_receive_time:
                values[f"{inbox.topic} stamps"] = "unusable; receive times are used"
        for name, source in agent.sources.items():
            figures = {"rate, Hz": f"{self._rates.get(name, 0.0):.1f}"}
            figures |= {} if name.startswith(LINK) else {"rejected": str(source.rejected)}
            if source.fused:
                figures |= {"fused": str(source.fused), "weighted down": str(source.outliers)}
                figures["innovation, sigmas"] = f"{source.recent_mean:+.2f}"
                figures["NIS"] = f"{source.recent_nis:.2f}"
            if name.startswith(LINK):  # They are many, so each takes one line.
                values[name] = "; ".join(f"{label}: {figure}" for label, figure in figures.items())
            else:
                values |= {f"{name} {label}": figure for label, figure in figures.items()}
        values |= {f"dropped: {cause}": str(count) for cause, count in agent.dropped.items()}
        # Receive times are a way round a fault, so they are no alarm.
        texts = [own.text for own in self._faults.values() if own.kind != "stamps"]
        level = max(_LEVELS[status.state], DiagnosticStatus.WARN if texts else DiagnosticStatus.OK)
        text = "; ".join(filter(None, dict.fromkeys([status.state, status.reason, *texts])))
        self._report.send(now_ns, level, text, values)


def _figures(learnt: dict[str, float]) -> list[Any]:
    """Those that a float32 holds, since a message refuses any other."""
    return [
        msg.Figure(name=name, value=float(value))
        for name, value in learnt.items()
        if abs(value) < _LARGEST_FIGURE
    ]
