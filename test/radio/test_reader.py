"""Whatever comes out of the reader is right within its sigma, and anything else is counted."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from air import LIGHT, METRE, MS, RATE, WAYS, Air, Radio, wrapped
from nls_ros.radio.timings import Arrival, Comparison, Difference
from nls_ros.swarm.samples import Range
from nls_ros.swarm.stamps import GLOBAL_CLOCK, Burst, Exchange, GlobalTime, Overheard

PERIOD = 100 * MS
UNIX_NS = 1_706_982_142_229_508_001

# Half of the counters wrap within the first few exchanges' own milliseconds.
starts = st.integers(0, 2**40) | st.builds(
    lambda n, early: -n * RATE // 10 - early, st.integers(0, 7), st.integers(0, RATE // 500)
)
delays = st.just(0) | st.integers(16_000, 17_000)
radios = st.builds(Radio, st.floats(0, 300), starts, st.floats(-20, 20), delays, delays)
airs = st.builds(Air, radios, radios, radios, st.sampled_from([*WAYS]), st.sampled_from([32, 40]))
replies = st.tuples(*[st.integers(3, 50).map(lambda tenths: tenths * MS / 10)] * 2)
gaps = st.integers(0, 7).flatmap(lambda power: st.integers(10**power, 10 ** (power + 1)))


def pair(**settings):
    return Air(Radio(0, 5, 10, 16_400, 16_500), Radio(7, 2**31, -10), Radio(5, 99, 3), **settings)


def error(air, found):
    """In sigmas."""
    if isinstance(found, Range):
        return (found.distance - air.distance(found.from_id, found.to_id)) / found.sigma
    if isinstance(found, Difference):
        truth = air.distance(found.near, found.far) - air.distance(found.near, found.other)
        return (found.metres - truth) / found.sigma
    assert 0 <= found.near_ticks < air.modulus
    assert 0 <= found.far_ticks <= air.modulus
    near, far = air.radios[found.near], air.radios[found.far]
    seconds = Fraction(found.time_ns - air.epoch_ns, 10**9)
    seconds = near.instant(found.near_ticks, seconds + 20 * MS, air.modulus)
    if isinstance(found, Arrival):
        seconds -= Fraction(air.distance(found.near, found.far)) / LIGHT
    else:
        assert abs(found.skew - (far.ppm - near.ppm) / (1e6 + near.ppm)) < 6 * found.skew_sigma
    ticks = wrapped(Fraction(found.far_ticks) - far.reading(seconds), air.modulus)
    return float(ticks) / METRE / found.sigma


def counted(air, sample):
    """What is read of a sample, which is all that it has unless one drop is counted."""
    before = air.dropped.total()
    found = air.read(sample)
    whole = 2
    if isinstance(sample, Overheard):
        whole = 3 if sample.to_id else 1
    assert air.dropped.total() - before == (len(found) < whole)
    return found


def check(air, sample):
    """The kinds that are read. Without noise, only the rounding to ticks is left of the sigma."""
    found = counted(air, sample)
    for part in found:
        assert abs(error(air, part)) < 2, part
    return [type(part) for part in found]


@given(airs, replies, st.lists(st.booleans(), min_size=8, max_size=8), st.booleans())
def test_exchanges_across_wraps_whoever_begins_them(air, replies, turns, unix):
    air.epoch_ns = UNIX_NS * unix
    for step, turned in enumerate(turns):
        kinds = check(air, air.exchange(step * PERIOD, replies, *("ba" if turned else "ab")))
        assert Range in kinds or (air.protocol == "ss_twr" and step < 2)
    assert kinds == [Range, Comparison] or turns.count(turned) < 4


@given(airs, replies)
def test_overheard_exchanges_and_broadcasts(air, replies):
    for step in range(5):
        kinds = check(air, air.overheard(step * PERIOD, replies))
    assert kinds == [Difference, Comparison, Arrival]
    assert check(air, air.broadcast(5 * PERIOD)) == [Arrival]


@given(airs, st.text("><", max_size=30), st.sampled_from([MS / 3, MS]))
def test_bursts_of_any_shape(air, ways, spacing):
    for step in range(5):
        kinds = check(air, air.burst(step * PERIOD, f">{ways}<", spacing))
    assert kinds == [Range, Comparison]


@given(airs, st.integers(1, 12), st.integers(1, 12), st.integers(1, 30), st.booleans())
@example(pair(bits=32), 10, 10, 8, False)
def test_a_burst_that_outlasts_a_wrap_is_not_misread(air, out, back, spacing, alternating):
    ways = "><" * out if alternating else ">" * out + "<" * back
    for step in range(4):
        found = counted(air, air.burst(step, ways, spacing * MS))
        assert all(abs(error(air, part)) < 2 for part in found[:1])
    assert found or (air.modulus == 2**32 and len(ways) * spacing > 33) or len(ways) == 2


@pytest.mark.parametrize(("protocol", "third"), [("ds_twr", 45), ("ds_twr_responder", 30)])
def test_an_exchange_may_outlast_a_wrap(protocol, third):
    air, replies = pair(protocol=protocol, bits=32), (60 * MS, third * MS)
    for sample in (air.exchange(0, replies), air.overheard(1, replies)):
        assert abs(error(air, air.read(sample)[0])) < 2


@given(airs, st.lists(st.tuples(gaps, st.sampled_from([*"abc", None]), starts), max_size=8))
def test_gaps_of_any_length_and_reboots(air, events):
    seconds = 0
    for gap_ms, rebooted, start in events:
        seconds += (gap_ms + 10) * MS
        if rebooted:
            air.radios[rebooted].start = start * 1_000_003 + gap_ms * 7_919_777
        check(air, air.exchange(seconds))
        check(air, air.overheard(seconds + 5 * MS))
    for step in range(1, 50):
        kinds = air.read(air.exchange(seconds + step * PERIOD))
    assert [abs(error(air, part)) < 2 for part in kinds] == [True, True]


def test_a_reboot_in_a_long_gap_does_not_pass_for_a_skew():
    air = pair(protocol="ss_twr", bits=32, sigma=0.1)
    for step in range(3):
        check(air, air.exchange(20 * step))
    air.radios["b"].start += round(8e-6 * 20 * RATE)
    assert check(air, air.exchange(60)) == []


@pytest.mark.parametrize("protocol", WAYS)
@pytest.mark.parametrize("replies", [(MS, MS), (3 * MS, MS / 2)])
def test_the_sigmas_are_honest_under_noise(protocol, replies):
    air, errors = pair(protocol=protocol, noise=0.1, sigma=0.1), {}
    for step in range(300):
        start = step * PERIOD
        for sample in (
            air.exchange(start, replies),
            air.overheard(start + 30 * MS, replies),
            air.burst(start + 60 * MS, ">>>><<"),
        ):
            for part in air.read(sample):
                errors.setdefault((type(sample), type(part)), []).append(error(air, part))
    squares = {key: np.mean(np.square(own)) for key, own in errors.items()}
    assert min(map(len, errors.values())) > 290
    assert max(squares.values()) < 1.25
    assert min(squares[kind, Comparison] for kind in (Exchange, Overheard, Burst)) > 0.75
    assert min(squares[Exchange, Range], squares[Overheard, Difference]) > 0.3


def test_a_single_sided_exchange_may_be_both_had_and_overheard():
    air = pair(protocol="ss_twr")
    for step in range(3):
        kinds = check(air, air.exchange(step * PERIOD)) + check(air, air.overheard(step * PERIOD))
    assert kinds == [Range, Comparison, Difference, Comparison, Arrival]


def test_perfect_clocks_and_stamps_are_read_too():
    air = Air(Radio(0), Radio(7), protocol="ss_twr", noise=0.01, clock={"skew_sigma": 0})
    assert [len(air.read(air.exchange(step))) for step in range(6)] == [0, 0, 2, 2, 2, 2]
    air = pair(sigma=1e-6)
    assert len(air.read(air.burst(0, ">>>><<<<"))) == 2


@pytest.mark.parametrize("protocol", WAYS)
def test_poor_host_times_cost_the_clocks_and_never_falsify_a_range(protocol):
    air = pair(protocol=protocol, bits=32, sigma=0.1)

    def read(steps, latest_ns):
        found = []
        for step in steps:
            exchange, late_ns = air.exchange(step * PERIOD), int(air.random.integers(latest_ns))
            found += counted(air, replace(exchange, time_ns=exchange.time_ns + late_ns))
        ranges = [part for part in found if isinstance(part, Range)]
        assert [part for part in ranges if abs(error(air, part)) > 3] == []
        return len(ranges), len(found) - len(ranges)

    poor_ranges, comparisons = read(range(1000), 2 * 10**8)
    good_ranges, _ = read(range(1000, 1100), 10**6)
    assert comparisons < 3
    if protocol == "ss_twr":  # Its ranges need the skew, and so wait for good host times.
        assert good_ranges >= 80
    else:
        assert (poor_ranges, good_ranges) == (1000, 100)


def test_host_times_that_are_good_enough_are_trusted_and_a_stray_one_is_not():
    air, comparisons = pair(bits=32), []
    for step in range(200):
        exchange = air.exchange(step * PERIOD)
        late_ns = round(air.random.normal(30e6 * (step == 100), 3e6))
        if len(air.read(replace(exchange, time_ns=exchange.time_ns + late_ns))) == 2:
            comparisons.append(step)
    assert 100 not in comparisons
    assert len(comparisons) > 190


@given(airs, st.integers(0, 2**63 - 1), st.floats(0.1, 1e3))
def test_global_time_is_exact_at_any_epoch(air, global_ns, sigma_ns):
    for step in range(4):
        ticks = round(air.radios["a"].reading(step)) % air.modulus
        found = air.read(GlobalTime(air.host_ns(step), "a", ticks, global_ns, sigma_ns))
    (comparison,) = found
    assert (comparison.near, comparison.far, comparison.near_ticks) == ("a", GLOBAL_CLOCK, ticks)
    exact = Fraction(global_ns * RATE, 10**9)
    assert abs(wrapped(comparison.far_ticks - exact, air.modulus)) <= 0.5
    assert comparison.sigma == pytest.approx(0.2997 * sigma_ns, rel=1e-4)


@given(airs, st.integers(0, 8), st.integers(24, 39), st.sampled_from(["exchange", "overheard"]))
def test_a_stamp_with_a_high_bit_flipped_is_dropped(air, place, bit, kind):
    """A low one looks like a longer path, which only the estimator can tell."""
    make, count = getattr(air, kind), len(WAYS[air.protocol])
    for step in range(4):
        air.read(make(step * PERIOD))
    sample = make(4 * PERIOD)
    stamps = [*sample.stamps[: 2 * count], *getattr(sample, "heard", ())]
    stamps[place % len(stamps)] ^= min(1 << bit, air.modulus // 2)
    if kind == "exchange":
        spoilt = Exchange(sample.time_ns, "a", "b", *stamps)
    else:
        spoilt = replace(sample, stamps=tuple(stamps[:-count]), heard=tuple(stamps[-count:]))
    assert check(air, spoilt) == []
    for step in range(5, 9):
        kinds = check(air, make(step * PERIOD))
    assert kinds


def test_a_burst_with_one_stamp_out_of_line_or_order_is_dropped():
    air = pair(bits=32)
    burst = air.burst(0, ">>>>><<<")
    shifted = replace(burst, out_rx=(*burst.out_rx[:2], burst.out_rx[2] + 200, *burst.out_rx[3:]))
    short = air.burst(0, ">><")
    swapped = replace(short, out_tx=short.out_tx[::-1], out_rx=short.out_rx[::-1])
    assert check(air, shifted) == check(air, swapped) == []


@pytest.mark.parametrize("bits", [32, 40])
def test_the_wrong_protocol_is_dropped(bits):
    air = pair(protocol="ds_twr", bits=bits)
    assert check(air, pair(protocol="ds_twr_responder", bits=bits).exchange(1)) == []


@pytest.mark.parametrize("kind", [np.uint32, np.uint64, np.int32, float])
def test_stamps_may_be_of_any_numeric_type_and_signed(kind):
    air = pair(bits=32)
    stamps = np.array(air.exchange(66 * MS).stamps).astype(kind)
    assert check(air, Exchange(np.int64(66_000_000), "a", "b", *stamps)) == [Range]


absurd = st.sampled_from([0, 1, 2, -1, 2**31, 2**32 - 1, 2**64, 10**400]) | st.floats()
stamps = absurd | st.integers(0, 5) | st.integers(0, 2**32 - 1)
several, ids = st.lists(stamps, max_size=7).map(tuple), st.sampled_from([*"abcabcabc", "z", ""])
times = st.integers(0, 10**9) | st.integers(-(2**63), 2**63)
nonsense = st.one_of(
    st.builds(Exchange, times, st.just("a"), ids, *[stamps] * 6),
    st.builds(Exchange, times, st.just("a"), st.just("b"), *[st.integers(0, 3)] * 6),
    st.builds(Burst, times, st.just("a"), ids, *[several] * 4),
    st.builds(Burst, times, st.just("a"), ids, *[st.tuples(stamps, stamps)] * 4),
    st.builds(Overheard, times, st.just("c"), ids, ids, several, several),
    st.builds(Overheard, times, *map(st.just, "cab"), *[st.tuples(*[st.integers(0, 3)] * 6)] * 2),
    st.builds(GlobalTime, times, ids, stamps, stamps, st.floats()),
)


@given(airs, st.lists(nonsense, min_size=20, max_size=20))
def test_nonsense_never_raises(air, samples):
    for sample in samples:
        before = air.dropped.total()
        found = air.read(sample)
        assert found or air.dropped.total() == before + 1
        for part in found:
            assert 0 < part.sigma < math.inf
            numbers = [part.distance] if isinstance(part, Range) else part[3:6]
            assert all(math.isfinite(n) for n in numbers if not isinstance(n, str))
