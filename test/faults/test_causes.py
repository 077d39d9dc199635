"""A fault names the cause that the evidence supports, or says that it cannot tell."""

import math

import pytest

from nls_ros.agent.health.audit import AnchorAudit
from nls_ros.analysis.findings import Findings
from nls_ros.api import Range
from nls_ros.motion.models import motion_model
from nls_ros.swarm.faults import fault as make_fault
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from room import THERE, Watched, room, settled
from support import make_swarm

HALL = [[0, 0, 0.3], [14, 0, 4], [14, 11, 0.3], [0, 11, 4], [7, -1, 2.4], [7, 12, 1]]
IDS = {f"a{i}" for i in range(len(HALL))}


def audited(place, errors):
    roster = Roster(make_swarm({"motion": "static"}, anchors=HALL))
    audit = AnchorAudit(roster, motion_model(roster, roster.robot("robot0")))
    for now_ns in range(0, 8 * SECOND, SECOND):
        lengths = {f"a{i}": math.dist(place, own) + errors.get(i, 0) for i, own in enumerate(HALL)}
        audit.review(now_ns, [Range(now_ns, "r0", *own, 0.1) for own in lengths.items()], None)
    return audit.faults


@pytest.mark.parametrize("place", [(5, 4, 2), (8, 6, 2.5), (9, 3, 1.5)])
def test_two_blocked_links_put_no_blame_on_a_sound_anchor(place):
    found = 0
    for one in range(len(HALL)):
        for other in range(one):
            for fault in audited(place, {one: 0.9, other: 0.7}):
                found += 1
                is_true = IDS.intersection(fault.text.split()) <= {f"a{one}", f"a{other}"}
                assert is_true or fault.text.endswith("or else several anchors are blocked")
    assert found >= 8


def test_three_blocked_links_are_said_to_be_so():
    (fault,) = audited((8, 6, 2.5), {2: 0.9, 3: 0.7, 5: 0.8})
    assert "as if some were blocked" in fault.text
    assert IDS.isdisjoint(fault.text.split())


def test_a_wrong_motion_sensor_takes_the_blame_off_its_robots_heading():
    findings = Findings(from_the_start=False)
    for robot in ("turned", "miswired"):
        findings.note(robot, 0, "ready", "", [make_fault("heading", "", "")])
    findings.note("miswired", 1, "ready", "", [make_fault("odometry", "", "")])
    said = {own.fault.kind: list(own.robots) for own in findings.wrong()}
    assert said == {"heading": ["turned"], "odometry": ["miswired"]}


@pytest.mark.parametrize(("motion", "has_imu"), [("imu", True), ("constant_velocity", False)])
def test_a_reset_brings_advice_about_the_robots_own_sensors(motion, has_imu):
    bench = settled(motion)
    bench.run(2, THERE)
    (fault,) = (own for own in bench.agent.faults() if own.kind == "reset")
    assert ("IMU" in fault.remedy, "odometry" in fault.remedy) == (has_imu, False)


def test_anchors_at_different_heights_are_not_said_to_lie_in_one_plane():
    slope = [[0, 0, 5], [20, 0, 1], [20, 20, 1], [0, 20, 4]]
    bench = Watched(room({"motion": "static"}, anchors=slope))
    bench.run(2, (11, 3, 0))
    (fault,) = bench.agent.faults()
    assert (fault.kind, "one plane" in fault.text) == ("mirror", False)
