"""Real nodes: one that restarts in a hover, and one that is only ever the `to` of its ranges."""

import pytest
from hovering import hovering, only_peers_range
from live import Flight

from nls_ros.swarm.samples import SECOND


def restart(flight):
    flight.rig.kill("robot0")
    flight.run(1)
    flight.rig.until(lambda: not flight.rig.node.count_publishers("/robot0/nls/status"))
    flight.start("robot0")
    flight.connect()


def reset(flight):
    from std_srvs.srv import Trigger

    client = flight.rig.node.create_client(Trigger, "/robot0/nls/reset")
    flight.rig.until(client.service_is_ready)
    flight.rig.until(client.call_async(Trigger.Request()).done)


@pytest.mark.parametrize("upset", [restart, reset])
def test_in_a_hover_the_autopilot_gets_no_wrong_pose_and_right_ones_within_3_s(rig, upset):
    flight = Flight(rig, hovering(13))
    flight.run(7)
    assert flight.reported().state == "ready"
    upset_ns = rig.now_ns
    upset(flight)
    flight.run(4)
    status = flight.reported()
    assert (status.state, status.withheld) == ("ready", "")
    times_ns = flight.served_since(upset_ns)
    assert upset_ns + rig.step_ns < times_ns[0] <= upset_ns + 3 * SECOND


def test_a_robot_that_is_only_the_to_of_its_ranges_stays_ready_with_no_fault(rig):
    flight = Flight(rig, hovering(19, neighbours=3, keep=only_peers_range))
    flight.run(7)
    assert flight.reported().state == "ready"
    hover_ns, count = rig.now_ns, len(flight.statuses["robot0"])
    flight.run(11)  # Past the 15 s after which a robot with no ranges is `lost`
    flight.reported()
    statuses = flight.statuses["robot0"]
    assert {status.state for status in statuses[count:]} == {"ready"}
    assert flight.served_since(hover_ns)
    assert [fault.text for status in statuses[count:] for fault in status.faults] == []
