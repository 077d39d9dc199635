import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import InputError, read_log
from nls_ros.logs.folder import write_log
from nls_ros.logs.log import Log, Series
from nls_ros.radio.reader import StampReader
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.stamps import Burst, Exchange, GlobalTime, Overheard
from support import make_swarm

MS = 1_000_000
UNIX_NS = 1_706_982_142_229_508_001  # No float holds it.
SAMPLES = [
    Exchange(0, "r0", "a0", 2**40 - 1, 2, 3, 4, 5, 6),
    GlobalTime(MS, "r1", 7, UNIX_NS, 2.5),
    Burst(2 * MS, "r0", "r1", (9, 1, 2), (3, 4, 5), (6,), (7,)),
    Burst(2 * MS, "r1", "r0", (1,), (2,), (3, 4), (5, 6)),
    Overheard(3 * MS, "r1", "a0", "a1", (1, 2, 3, 4, 5, 6), (7, 8, 9)),
    Overheard(3 * MS, "r0", "a2", "", (0,), (11,)),
    Exchange(4 * MS, "r1", "a1", 1, 2, 3, 4, 0, 0),
    Exchange(4 * MS, "r0", "a1", 1, 2, 3, 4, 5, 6),
]
EXCHANGES = "t,from,to,tx1,rx1,tx2,rx2,tx3,rx3\n"
PASSIVE = "t,listener,from,to,tx1,rx1,tx2,rx2,tx3,rx3,heard1,heard2,heard3\n"
GLOBAL = "t,radio,ticks,global_ns,sigma_ns\n"
TRUE = "t,radio,ticks,master_ticks,skew_ppm\n"


@pytest.fixture
def read(tmp_path):
    """Reads a log of two robots, whose files are the keywords."""

    def read(*overrides, **files):
        write_log(Log(make_swarm({}, {}), [], {}), tmp_path)
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return read_log(tmp_path, overrides)

    return read


def test_stamps_alone_are_a_log_that_survives_being_written(tmp_path):
    clock = Series(np.array([0, MS]), np.array([[0.1, 2**40 - 0.3, -1 / 3], [5.0, 1e-7, 20.0]]))
    clocks = {"r1": clock, "a0": Series(clock.times_ns[1:], clock.values[:1])}
    log = Log(make_swarm({}, {}), [], {}, epoch_ns=UNIX_NS - 1, stamps=SAMPLES, true_clocks=clocks)
    write_log(log, tmp_path)
    copy = read_log(tmp_path)
    assert (copy.stamps, copy.epoch_ns, copy.warnings) == (SAMPLES, log.epoch_ns, ())
    np.testing.assert_equal(copy.true_clocks, clocks)
    write_log(replace(log, stamps=SAMPLES[:1], true_clocks={}), tmp_path / "few")
    assert {path.name for path in (tmp_path / "few").iterdir()} == {"swarm.yaml", "exchanges.csv"}


@pytest.mark.parametrize(
    "text",
    ["t,from,to,tx1,rx1,tx2,rx2\n0,r0,a0,1,2,3,4", EXCHANGES + "0,r0,a0,1,2,3,4,,"],
)
def test_only_a_single_sided_exchange_may_lack_the_third_packet(read, text):
    log = read("ranging.protocol=ss_twr", exchanges=text)
    assert log.stamps == [Exchange(0, "r0", "a0", 1, 2, 3, 4)]
    with pytest.raises(InputError, match=r"exchanges.csv:2: .*'tx3'.*ranging.protocol is ds_twr"):
        read(exchanges=text)


def test_broadcasts_need_only_their_own_columns(read):
    log = read(passive="t,listener,from,tx1,heard1\n0,r0,a0,1,2")
    assert log.stamps == [Overheard(0, "r0", "a0", "", (1,), (2,))]


def test_a_burst_may_alternate_and_share_its_rows_time_with_another(read):
    rows = ["1,r0,a0,r0,1,2", "1,r1,a0,r1,0,0", "1,r0,a0,a0,3,4", "1,r0,a0,r0,5,6"]
    log = read(bursts="\n".join(["t,from,to,sender,tx,rx", *rows]))
    assert log.stamps[0] == Burst(0, "r0", "a0", (1, 5), (2, 6), (3,), (4,))
    assert len(log.stamps) == 2


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1706982142229508001", UNIX_NS),
        (" 1706982142229508001.000 ", UNIX_NS),
        ("1706982142229508001,0", UNIX_NS),
        ("1.706982142229508001e18", UNIX_NS),
        ("1,23E+2", 123),
        ("\N{MINUS SIGN}1482294179.0", -1482294179),
        ("0.0", 0),
    ],
)
def test_whole_numbers_keep_every_digit(read, cell, value):
    (sample,) = read(global_time=GLOBAL.replace(",", ";") + f"0;r0;{cell};{cell};1,5").stamps
    assert sample == GlobalTime(0, "r0", value, value, 1.5)
    assert type(sample.ticks) is int


@pytest.mark.parametrize("cell", ["1099511627776", "-1e13", "1e999999999", "nan", "2.5", "0.5"])
def test_a_number_that_is_no_stamp_is_left_to_be_dropped(read, cell):
    log, dropped = read(exchanges=EXCHANGES + f"0,r0,a0,1,{cell},3,4,5,6"), Counter()
    assert StampReader(Roster(log.swarm), dropped).read(*log.stamps) == []
    assert ["counter_bits" in cause.text for cause in dropped] == [True]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("exchanges", EXCHANGES + "0,r0,a0,1,x,3,4,5,6", "column 'rx1' is 'x', not a number"),
        ("exchanges", EXCHANGES + "0,r0,a0,1,,3,4,5,6", "column 'rx1' is empty"),
        ("exchanges", EXCHANGES + "0,r0,a0,1.09951E+12,2,3,4,5,6", "has lost digits"),
        ("exchanges", EXCHANGES + "0,R0,a0,1,2,3,4,5,6", "no radio 'R0'; did you mean 'r0'"),
        ("passive", PASSIVE + "0,r0,a0,a1,1,2,3,4,5,6,7,8,", "'heard3' is empty, but ranging"),
        ("passive", PASSIVE + "0,r0,a0,,1,2,3,4,5,6,7,8,9", "a broadcast has only tx1 and heard1"),
        ("passive", PASSIVE + "0,b0,a0,,1,,,,,,7,,", "no radio 'b0'"),
        ("bursts", "t,from,to,sender,tx,rx\n0,r0,a0,a1,1,2", "sender 'a1' is neither"),
        ("global_time", GLOBAL + "0,r0,1,,1", "column 'global_ns' is empty"),
        ("global_time", GLOBAL + "1.7e9,r0,1,2,1", "must share one clock"),
        ("true_clocks", TRUE + "0,r0,nan,1,1", "not finite"),
        ("true_clocks", TRUE + "0,r0,1.5,9.12346E+11,1", "has lost digits"),
        (
            "true_clocks",
            (TRUE + "0,r0,9.12346E+11,1,1").replace(",", ";").replace(".", ","),
            "lost",
        ),
        ("true_clocks", TRUE + "0,R0,1,1,1", "no radio 'R0'; did you mean 'r0'"),
    ],
)
def test_a_fault_is_named_with_its_line(read, name, text, message):
    ranges = "t,from,to,range\n0,r0,a0,1\n0,r0,a1,1\n0,r0,a2,1\n"
    with pytest.raises(InputError, match=rf"{name}.csv:2: .*{re.escape(message)}"):
        read(ranges=ranges, **{name: text})


def test_a_stray_radio_among_known_ones_is_a_warning(read):
    log = read(exchanges=EXCHANGES + "0,r0,a0,1,2,3,4,5,6\n1,r0,b9,1,2,3,4,5,6")
    (warning,) = log.warnings
    assert "exchanges.csv:3: the swarm file has no radio 'b9'" in warning


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("global_time", GLOBAL + "0,r0,1,2,1\n1,a0,1,2,1\n2,a1,1,2,1"),
        ("passive", "t,listener,from,tx1,heard1\n0,r0,a0,1,2\n1,a0,r0,1,2\n2,a1,a0,1,2"),
        ("exchanges", EXCHANGES + "0,a0,r0,1,2,3,4,5,6\n1,a0,a1,1,2,3,4,5,6\n2,a0,a1,1,2,3,4,5,6"),
    ],
)
def test_rows_of_anchors_alone_are_a_warning_except_for_sync(read, tmp_path, name, text):
    (warning,) = read(**{name: text}).warnings
    assert f"{name}.csv:3: no robot is given this row, as it belongs to 'a0'" in warning
    assert "2 of 3" in warning
    assert not read_log(tmp_path, _robots=False).warnings
