"""Charts of what the robots have learnt about their sensors."""

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from nls_ros.analysis.report.chart import Axis, Chart, finite
from nls_ros.analysis.report.curves import Evidence
from nls_ros.analysis.report.markup import card, key, names_key, section
from nls_ros.analysis.report.pooled import time_axis
from nls_ros.logs.log import Series
from nls_ros.swarm.samples import SECOND


class _Group(NamedTuple):
    """Figures that share a chart."""

    title: str
    unit: str
    parts: tuple[str, ...] = ()  # The last words of their names, each with a style of line


_AXES, _ROOT_HZ = ("x", "y", "z"), "/\N{SQUARE ROOT}Hz"
_ANGLES = "azimuth", "elevation"
_GROUPS = {  # By the pattern of the names, in the order of the page
    r"ranging\.sigma": _Group("White noise of the ranges", "m"),
    r"ranging\.drift_sigma": _Group("Slow error of a typical link", "m"),
    r"link\..*": _Group("Slow error of the links to each far radio", "m"),
    r"ranging\.offset": _Group("Offset of all ranges", "m"),
    r"bias\..*": _Group("Range bias of each radio", "m"),
    r"ranging\.scale": _Group("Scale of the ranges", "measured over true"),
    r"range_delay": _Group("Delay of the ranges", "s"),
    r"ranging\.tdoa_sigma": _Group("White noise of the differences", "m"),
    r"tdoa\.drift_sigma": _Group("Slow error of a typical difference", "m"),
    r"imu\.accel_noise": _Group("Accelerometer noise", f"m/s²{_ROOT_HZ}"),
    r"imu\.gyro_noise": _Group("Gyroscope noise", f"rad/s{_ROOT_HZ}"),
    r"imu\.accel_bias\.[xyz]": _Group("Accelerometer bias", "m/s²", _AXES),
    r"imu\.gyro_bias\.[xyz]": _Group("Gyroscope bias", "rad/s", _AXES),
    r"imu\.tilt\.(roll|pitch)": _Group("Tilt of the IMU", "rad", ("roll", "pitch")),
    r"odometry\.velocity_noise": _Group("Odometry's velocity noise", f"m/s{_ROOT_HZ}"),
    r"odometry\.yaw_rate_noise": _Group("Odometry's yaw-rate noise", f"rad/s{_ROOT_HZ}"),
    r"odometry\.scale": _Group("Odometry's velocity scale", "measured over true"),
    r"odometry\.yaw_rate_scale": _Group("Odometry's yaw-rate scale", "measured over true"),
    r"odometry\.yaw_rate_bias": _Group("Odometry's yaw-rate bias", "rad/s"),
    r"pose\.velocity_noise": _Group("Visual odometry's drift", "m/\N{SQUARE ROOT}s"),
    r"pose\.yaw_rate_noise": _Group("Visual odometry's drift in yaw", "rad/\N{SQUARE ROOT}s"),
    r"pose\.scale": _Group("Visual odometry's scale", "measured over true"),
    r"pose\.yaw_rate_bias": _Group("Visual odometry's steady turning", "rad/s"),
    r"pose\.delay": _Group("Delay of the visual odometry, beyond the IMU's", "s"),
    r"odometry\.delay": _Group("Delay of the odometry, beyond the IMU's", "s"),
    r"acceleration_noise": _Group("Acceleration noise", f"m/s²{_ROOT_HZ}"),
    r"diffusion": _Group("Diffusion", "m/\N{SQUARE ROOT}s"),
    r"typical_speed": _Group("Typical speed", "m/s per axis"),
    r"height\.sigma": _Group("Noise of the heights", "m"),
    r"height\.terrain": _Group("Terrain below the rangefinder", "m"),
    r"fix\.(sigma|bias_sigma)": _Group("Errors of the fixes", "m", ("sigma", "bias_sigma")),
    r"heading\..*": _Group("Errors of the compass", "rad", ("sigma", "drift_sigma")),
    r"map_yaw": _Group("Angle from east to the map's x, by the compass", "rad"),
    r"map_yaw_sigma": _Group("Deviation of that angle", "rad"),
    r"bearing\.sigma\..*": _Group("Noise of the bearings", "rad", _ANGLES),
    r"bearing\.bias\..*": _Group("Bias of the bearings", "rad", _ANGLES),
    r"bearing\.delay": _Group("Delay of the bearings, beyond the ranges'", "s"),
}
_STYLES = ("", "dashed", "dotted")
_MOST_LINES = 48  # In one chart
_MOST_POINTS, _POINTS_IN_CHART = 200, 2000


class _Line(NamedTuple):
    robot: str
    colour: str
    name: str
    curve: Series
    last: float


def learnt_section(evidence: Evidence) -> Element | None:
    """A chart for each group of figures. A name that is not known here has one to itself."""
    groups: dict[_Group, list[_Line]] = {group: [] for group in _GROUPS.values()}
    for place, robot in enumerate(evidence.shown):
        for name, curve in sorted(evidence.run.tracks[robot].learnt.items()):
            if len(known := finite([curve.values])):
                line = _Line(robot, f"c{place}", name, curve, float(known[-1]))
                groups.setdefault(_group_of(name), []).append(line)
    cards = [_card(group, lines, evidence.duration_s) for group, lines in groups.items() if lines]
    if not cards:
        return None
    lead = (
        "What each robot took its sensors' errors to be, starting from the swarm file's figures. "
        "Point at a line for its name and its last value."
    )
    return section("Learnt", lead, *cards, legend=names_key(evidence.shown))


def _group_of(name: str) -> _Group:
    matches = (own for pattern, own in _GROUPS.items() if re.fullmatch(pattern, name, re.DOTALL))
    return next(matches, _Group(name, ""))


def _card(group: _Group, lines: list[_Line], duration_s: float) -> Element:
    title = group.title
    if len(lines) > _MOST_LINES:
        title += f": the {_MOST_LINES} largest of {len(lines)}"
        lines = sorted(lines, key=lambda line: -abs(line.last))[:_MOST_LINES]
    chart = Chart(time_axis(duration_s), _axis(group.unit, lines), height=190)
    styles = dict(zip(group.parts, _STYLES, strict=False))
    for robot, colour, name, (times_ns, values), last in lines:
        count = min(len(values), _MOST_POINTS, _POINTS_IN_CHART // len(lines))
        rows = np.linspace(0, len(values) - 1, count).round().astype(int)
        classes = f"{colour} {styles.get(name.rpartition('.')[2], '')}".strip()
        hint = f"{robot}: {name}, last {last:.4g} {group.unit}".strip()
        chart.line(times_ns[rows] / SECOND, values[rows], classes, hint)
    legend = key(*((part, f"line {style}") for part, style in styles.items())) if styles else None
    return card(title, chart.element(f"{group.title} against time"), legend)


def _axis(unit: str, lines: list[_Line]) -> Axis:
    """It spans a hundredth of the values' size at least, so a steady figure is drawn level."""
    values = finite(line.curve.values for line in lines)
    middle = (values.min() + values.max()) / 2
    return Axis.around(unit, values, 0.995 * middle, 1.005 * middle)
