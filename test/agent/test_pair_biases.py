"""A pair's stated bias is taken off all that the pair measures."""

import pytest

from nls_ros.api import replay, simulate
from support import load_clean

PAIRS = "swarm.pair_biases=[{radios: [a0, r0], bias: 0.6}, {radios: [r1, a6], bias: -0.5}]"
# With clocks of their own, the anchors' offsets would absorb a bias.
WIRED = ("swarm.time_masters=[a0, a1, a2, a3, a4, a5, a6, a7]", "swarm.masters_wired=true")


@pytest.mark.parametrize(
    "mode",
    [
        ["uwb.mode=ranges"],
        ["uwb.mode=exchanges", "uwb.listen=true"],
        ["uwb.mode=broadcasts", *WIRED],
    ],
)
def test_stated_pair_biases_do_not_move_the_estimate(mode):
    def final_position(*settings):
        log = simulate(load_clean("formation", ["count=2", "duration=3", *mode, *settings]))
        return replay(log).tracks["uav0"].poses[-1, :3]

    assert final_position(PAIRS) == pytest.approx(final_position(), abs=0.01)
