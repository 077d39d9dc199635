"""A real node whose anchors were measured in a frame with z down, or in a left-handed one."""

from dataclasses import replace

import numpy as np
import pytest
from hovering import TAKE_OFF, hovering
from live import Flight, check

from room import CORNERS, room

TOUR = [TAKE_OFF, (5, (1.5, 4.5, 2.4, 0.0)), (8, (2.0, 1.5, 0.8, 0.0))]


@pytest.mark.parametrize(
    ("signs", "said"), [((1, -1, -1), "has z down"), ((1, -1, 1), "as a left-handed one does")]
)
def test_the_frame_is_named_and_it_is_no_go(rig, signs, said):
    swarm = room({"motion": "imu"}, anchors=np.multiply(CORNERS, signs).tolist())
    flight = Flight(rig, replace(hovering(13, TOUR, neighbours=0), swarm=swarm), autopilot=False)
    flight.run(12)
    assert "anchor frame" in [fault.kind for fault in flight.reported().faults]
    status, text = check(rig)
    assert (status, said in text) == (1, True)
