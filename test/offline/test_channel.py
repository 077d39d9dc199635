"""The channel, against closed forms."""

import numpy as np
import pytest
from scipy.stats import betaprime, gamma

from nls_ros.api import Air, Bursts, Channel, Partition, load_scenario
from nls_ros.logs.log import Series
from nls_ros.offline.replay.channel import Receiver
from nls_ros.offline.replay.medium import Medium
from nls_ros.swarm.messages import Beacon, Envelope
from nls_ros.swarm.samples import SECOND
from support import nls, read_summary, refusal

TRIES = 3000
LEAST_RATIO = 2 ** (800e3 / 40e6) - 1  # Of signal to the rest, for the default rate and bandwidth


def beacon(origin, sequence=0):
    return Beacon(Envelope(origin, 0, sequence, 0), ())


def transmissions(places, sizes, tries=TRIES, **keys):
    """Robots stand on a line, and the first of them send messages of these sizes each second."""
    truth = {
        str(i): Series(np.zeros(1, np.int64), np.array([[x, 0.0, 0.0]]))
        for i, x in enumerate(places)
    }
    medium, done = Medium(Air(**{"jitter": 0} | keys), list(truth), truth, seed=0), []
    for second in range(tries):
        for name, size in zip(truth, sizes, strict=False):
            medium.send(beacon(name), size, second * SECOND)
        done += medium.until((second + 1) * SECOND)
    return done


def outage(done):
    """Of the first robot's messages, at the last."""
    return np.mean([not own.decoded[-1] for own in done if own.message.envelope.origin == "0"])


@pytest.mark.parametrize(("m", "exponent", "distance"), [(2, 3, 20e3), (1, 2, 2e6)])
def test_outage_by_noise_follows_the_gamma_distribution(m, exponent, distance):
    done = transmissions([0, distance], [500], nakagami_m=m, path_loss_exponent=exponent)
    least_gain = LEAST_RATIO * 1e-12 * (1 + distance**exponent) / 0.2
    assert outage(done) == pytest.approx(gamma.cdf(least_gain, m, scale=1 / m), abs=0.025)
    assert {own.end_ns - own.start_ns for own in done} == {SECOND // 200}


def test_outage_by_interference_follows_the_ratio_of_two_gains():
    expected = betaprime.cdf(LEAST_RATIO * (1 + 100**3) / (1 + 30**3), 2, 2)
    assert outage(transmissions([100, 30, 0], [500, 500])) == pytest.approx(expected, abs=0.025)


def test_it_is_the_mean_capacity_that_counts():
    clear = 40e6 * np.log2(1 + 0.2 / (1 + 1000**3) / 1e-12)
    needed = 50_000 * 800e3 / clear  # Bytes that must be sent after the jammer has stopped
    for spare, expected in ((0.9 * needed, 1), (1.1 * needed, 0)):
        sizes = [50_000, 50_000 - round(spare)]
        assert outage(transmissions([1000, 1, 0], sizes, 1, nakagami_m=1e9)) == expected


def test_a_half_duplex_radio_is_deaf_while_it_sends():
    assert outage(transmissions([0, 10], [500, 500], 5)) == 0
    assert outage(transmissions([0, 10], [500, 500], 5, half_duplex=True)) == 1


def test_a_robot_backs_off_only_within_the_silence_distance():
    near, far = (transmissions([0, x], [20_000, 100], 1000, nakagami_m=1e9) for x in (1.9, 2.1))
    assert all(own.start_ns % SECOND == 0 for own in far)
    waits = [own.start_ns % SECOND / SECOND - 0.2 for own in near[1::2]]
    assert min(waits) >= 0
    assert (np.mean(waits), np.std(waits)) == pytest.approx((0.05, 0.05), rel=0.12)


def test_a_full_queue_drops_its_oldest():
    truth = {"a": Series(np.zeros(1, np.int64), np.zeros((1, 3)))}
    medium = Medium(Air(queue=2, jitter=0), ["a"], truth, seed=0)
    for sequence in range(5):
        medium.send(beacon("a", sequence), 1000, 0)
    done = [(own.message.envelope.sequence, own.end_ns) for own in medium.until(SECOND)]
    assert done == [(3, SECOND // 100), (4, SECOND // 50)]
    assert (medium.overflows, medium.air_time_ns) == (3, SECOND // 50)


def test_bursts_have_their_share_and_their_length():
    receiver, message = Receiver(Channel(bursts=Bursts(share=0.3, length=0.2)), "me"), beacon("a")
    lost = np.array([not receiver.offer(message, i * SECOND // 100) for i in range(100_000)])
    assert lost.mean() == pytest.approx(0.3, abs=0.025)
    assert 0.01 * lost.sum() / (lost[1:] & ~lost[:-1]).sum() == pytest.approx(0.2, rel=0.12)


def test_a_partition_cuts_both_ways_for_its_time():
    channel = Channel(partitions=(Partition(robots=("a", "b"), start=1, end=2),))
    heard = {
        sender + name: [Receiver(channel, name).offer(beacon(sender), t * SECOND) for t in range(3)]
        for sender, name in ("ab", "cd", "ac", "ca")
    }
    assert heard["ab"] == heard["cd"] == [True, True, True]
    assert heard["ac"] == heard["ca"] == [True, False, True]


def test_flags_apply_on_top_of_a_scenarios_channel(tmp_path):
    scenario = load_scenario("async_uav", ["channel.loss=0.5", "channel.delay=1"])
    assert scenario.channel(Channel(0.5, 2, seed=3)) == Channel(
        0.75, 3, seed=3, air=Air(power=0.5, path_loss_exponent=2, silence_distance=20)
    )
    flags = "--set counts=[2,4] --set duration=3 --loss 0.5 --no-report"
    nls("simulate", "async_ground", *flags.split(), "--out", tmp_path)
    summary = read_summary(tmp_path)
    counts, offered = summary["channel"], 6 * 3 * summary["bytes_per_robot_s"]
    assert counts["delivered"] / (counts["delivered"] + counts["lost"]) == pytest.approx(0.5, 0.15)
    assert 0.9 < counts["air_time_s"] / (offered / 100e3) <= 1


@pytest.mark.parametrize("flags", ["--partition uav0 0 99", "--bursts 0.999 9999"])
def test_a_replay_takes_the_faults_as_flags(short_log, tmp_path, flags):
    nls("replay", short_log, *flags.split(), "--no-report", "--out", tmp_path / "out")
    counts = read_summary(tmp_path / "out")["channel"]
    assert counts["delivered"] == 0 < counts["lost"]


def test_the_air_needs_the_truth(short_log, tmp_path):
    (short_log / "uav1/truth.csv").unlink()
    assert "uav1 has none" in refusal("replay", short_log, "--air", "--out", tmp_path / "out")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate lone --bursts 1.5 1", "--bursts: share"),
        ("simulate lone --partition robt 0 1", "did you mean 'robot'"),
        ("simulate lone --partition robot 2 1", "an end after its start"),
        ("simulate lone --set channel.air.pwer=1", "did you mean 'power'"),
        ("swarm async_ground --set duration=1", "--set channel.air=null"),
        ("swarm lone --bursts 0.1 1", "bursts: only nls simulate and nls replay"),
    ],
)
def test_a_bad_channel(arguments, cause, tmp_path):
    assert cause in refusal(*arguments.split(), "--out", tmp_path)
