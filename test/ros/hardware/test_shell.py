"""The serial reader, on a pseudo-terminal and on arbitrary bytes. Its time is simulated."""

from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dwm1001 import Module
from nls_ros.logs.mapping.dwm1001 import parse_line
from nls_ros.ros.hardware.shell import Lines, Shell
from nls_ros.swarm.limits import MAX_LINE_BYTES

RANGES = {"9280": 3.21, "1E15": 14.5}


class Wire:
    def __init__(self, link):
        self.module, self.shell, self.now_s = Module(link, RANGES), Shell(str(link), 115_200), 0.0

    def run(self, seconds):
        """The ranges of each line that has come. Linux lets a read wait for bytes on their way."""
        lines = []
        for _ in range(round(seconds / 0.05)):
            self.now_s += 0.05
            self.module.step(self.now_s)
            lines += self.shell.poll(self.now_s)
        return [dict(parse_line(line)) for line in lines]

    def until_ranges(self):
        for _ in range(300):
            if found := self.run(0.1):
                return found[-1]
        raise AssertionError(self.shell.problem)


@pytest.fixture
def wire(tmp_path):
    wire = Wire(tmp_path / "tty")
    with closing(wire.module), closing(wire.shell):
        yield wire


def test_a_silent_module_is_started_and_then_left_alone(wire):
    assert wire.until_ranges() == RANGES
    assert len(wire.run(10)) > 50
    assert (wire.module.typed, wire.shell.problem) == (b"\r\rlec\r", "")


def test_it_goes_on_after_noise_unplugging_and_a_reset(wire):
    wire.until_ranges()
    wire.module.write(b"\xff\0dwm> DIST,2,AN0,9280,0.00,0.00,2.50,3.2\r\n" + bytes(range(256)))
    assert all(own == RANGES for own in wire.run(1))
    wire.module.unplug()
    wire.run(0.1)
    assert wire.shell.problem.startswith("was unplugged")
    assert not wire.run(2)
    assert wire.shell.problem.startswith("cannot be opened: No such file")
    wire.module.plug(streaming=True)
    assert (wire.until_ranges(), wire.module.typed) == (RANGES, b"")
    wire.module.streaming = False
    wire.run(1)
    assert wire.until_ranges() == RANGES


def test_a_port_that_is_taken_or_no_terminal_is_named(wire, tmp_path):
    wire.run(0.1)
    (tmp_path / "plain").touch()
    for path in (tmp_path / "tty", tmp_path / "plain", tmp_path):
        shell = Shell(str(path), 115_200)
        assert (shell.poll(0.0), shell.problem[:16]) == ([], "cannot be opened")


entries = st.lists(
    st.tuples(
        st.integers(0, 0xFFFF).map("{:04X}".format), st.integers(0, 20_000).map(lambda cm: cm / 100)
    ),
    min_size=1,
    max_size=4,
)


def printed(ranges, lec):
    if lec:
        cells = (f"AN{i},{name},-1.00,0.00,2.50,{own:.2f}" for i, (name, own) in enumerate(ranges))
        return f"DIST,{len(ranges)},{','.join(cells)},POS,1.00,2.00,0.50,80"
    cells = (f"{name}[-1.00,0.00,2.50]={own:.2f}" for name, own in ranges)
    return f"{' '.join(cells)} le_us=2868 est[1.00,2.00,0.50,80]"


@given(entries, st.booleans(), st.binary(max_size=300), st.integers(1, 50), st.booleans())
def test_a_line_after_any_noise_is_read_however_the_bytes_are_split(ranges, lec, noise, size, long):
    stream = noise + b"#" * (MAX_LINE_BYTES * long) + f"\r\n{printed(ranges, lec)}\r\n".encode()
    cutter = Lines()
    lines = [
        own for at in range(0, len(stream), size) for own in cutter.feed(stream[at : at + size])
    ]
    assert lines == Lines().feed(stream)
    assert [parse_line(line) for line in lines][-1] == ranges


@given(entries, st.booleans())
def test_a_line_that_is_cut_anywhere_gives_no_wrong_range(ranges, lec):
    line = printed(ranges, lec)
    for at in range(len(line)):
        assert set(parse_line(line[:at]) + parse_line(line[at:])) <= set(ranges)
