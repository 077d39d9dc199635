"""Three robots, each in a network namespace of its own, on a lossy link that breaks for 10 s.

The link is a switch in this process between three TAP devices, since not every kernel has netem.
"""

import ctypes
import fcntl
import os
import select
import struct
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from nls_ros.analysis.metrics import accuracy, track_errors
from nls_ros.api import Channel, replay
from nls_ros.logs.folder import write_log
from nls_ros.logs.run import Track
from nls_ros.swarm.samples import SECOND
from room import flight
from support import unavailable

LOSS, CUT_S, MENDED_S, RECOVERED_S, END_S = 0.3, 6, 16, 21, 30
BEAT_S = 0.01
NICENESS = -15  # DDS waits in real time, so each robot must run as on a computer of its own.
CLONE_NEWNET, TUNSETIFF, IFF_TAP_NO_PI, ARP = 0x40000000, 0x400454CA, 0x1002, b"\x08\x06"


def enter_a_new_namespace(number):
    """For this thread and all that it starts. Returns the far end of its only link, if it may."""
    if ctypes.CDLL(None).unshare(CLONE_NEWNET) or not os.access("/dev/net/tun", os.W_OK):
        return None
    tap = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH", b"wlan", IFF_TAP_NO_PI))
    steps = ["link set lo up", f"address add 10.0.0.{number + 1}/24 dev wlan", "link set wlan up"]
    steps += ["route add 224.0.0.0/4 dev wlan"]
    subprocess.run(["ip", "-batch", "-"], input="\n".join(steps), text=True, check=True)
    os.setpriority(os.PRIO_PROCESS, 0, NICENESS)
    return tap


class Switch(threading.Thread):
    """Loses each packet for each receiver alone. Wi-Fi's own retries are left to ARP.

    No DDS can block it, so its `beats_ns` pause only when the machine does.
    """

    def __init__(self, taps):
        super().__init__()
        self.taps, self.counts, self.start_ns, self.running = taps, Counter(), 2**62, True
        self.beats_ns = []

    def stop(self):
        self.running = False
        self.join()

    def longest_gap_s(self, times_ns):
        """Between times of the flight, without the pauses that the switch suffered too."""
        beats_s = (np.array(self.beats_ns) - self.start_ns) / SECOND
        running_s = np.diff(beats_s, prepend=beats_s[0]).clip(max=2 * BEAT_S).cumsum()
        return np.diff(np.interp(np.divide(times_ns, SECOND), beats_s, running_s)).max()

    def run(self):
        os.setpriority(os.PRIO_PROCESS, 0, NICENESS)
        with suppress(PermissionError):  # Unlike niceness, this holds against other sessions.
            os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
        random, owners = np.random.default_rng(0), {}
        while self.running:
            self.beats_ns.append(time.time_ns())
            for tap in select.select(self.taps, [], [], BEAT_S)[0]:
                frame = os.read(tap, 2048)
                owners[frame[6:12]] = tap
                is_cut = CUT_S <= (time.time_ns() - self.start_ns) / SECOND < MENDED_S
                for other in {owners[frame[:6]]} if frame[:6] in owners else {*self.taps} - {tap}:
                    is_lost = frame[12:14] != ARP and random.random() < LOSS
                    self.counts["cut" if is_cut else "lost" if is_lost else "passed"] += 1
                    if not (is_cut or is_lost):
                        os.write(other, frame)


def board(name, processes, folder):
    from nls_ros.ros.launch.plan import Process

    node = processes.start(Process("localizer", name, {"swarm_file": str(folder / "swarm.yaml")}))
    command = [sys.executable, Path(__file__).with_name("onboard.py"), name, folder]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    child = subprocess.Popen(command, **pipes, start_new_session=True)
    processes.running[f"{name}/sensors"] = child
    # Where Linux shares the processor among sessions, a process's niceness counts only in its own.
    for own in (node, child):
        if (session := Path(f"/proc/{own.pid}/autogroup")).exists():
            session.write_text(str(NICENESS))
    return child


def flown(log, folder):
    """Each robot's track from its second second on, and the switch."""
    from nls_ros.ros.launch.processes import Processes

    write_log(log, folder)
    with ExitStack() as stack:
        hosts = {name: stack.enter_context(ThreadPoolExecutor(1)) for name in log.truth}
        taps = [h.submit(enter_a_new_namespace, i).result() for i, h in enumerate(hosts.values())]
        if None in taps:
            unavailable("making network namespaces needs root and /dev/net/tun")
        for tap in taps:
            stack.callback(os.close, tap)
        (switch := Switch(taps)).start()
        stack.callback(switch.stop)
        processes = stack.enter_context(Processes(folder))
        boards = [hosts[name].submit(board, name, processes, folder).result() for name in hosts]
        assert all(child.stdout.readline() for child in boards)
        switch.start_ns = time.time_ns()
        for child in boards:
            print(switch.start_ns, file=child.stdin, flush=True)
        for child in boards:
            child.communicate(timeout=4 * END_S)
            assert child.returncode == 0
    saved = {name: list(np.load(folder / f"{name}.npz").values()) for name in hosts}
    tracks = {name: Track(*(a[own[0] > SECOND] for a in own), []) for name, own in saved.items()}
    return tracks, switch


def deviation(track, start_s, end_s):
    within = (track.times_ns > start_s * SECOND) & (track.times_ns <= end_s * SECOND)
    return np.trace(track.covariances[within], 0, 1, 2).mean() ** 0.5


def test_robots_keep_publishing_through_a_partition_and_recover(ros, tmp_path, monkeypatch):
    """The deviation shows how soon. The error needs longer to show, as it changes slowly.

    With -s it prints the figures of docs/results.md.
    """
    monkeypatch.setenv("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")  # Shared memory knows no namespaces.
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")  # Which is the three of them
    monkeypatch.delenv("ROS_LOCALHOST_ONLY", raising=False)
    log = flight(END_S, "rates.ranges=40")
    # The last robot reaches two anchors only, at every other try, so it needs the others.
    reached = [
        r
        for i, r in enumerate(log.ranges)
        if r.from_id != "r2" or r.to_id in ("r0", "r1") or (r.to_id in ("a0", "a7") and i % 2)
    ]
    log = replace(log, ranges=reached)
    tracks, switch = flown(log, tmp_path)
    usual, packets = replay(log, Channel(LOSS)).tracks, switch.counts

    assert 0.25 < packets["lost"] / (packets["lost"] + packets["passed"]) < 0.35
    for name, track in tracks.items():
        gap_s = switch.longest_gap_s([SECOND, *track.times_ns, END_S * SECOND])
        ours, theirs = (
            accuracy([track_errors(own, log.truth[name], 3).after(RECOVERED_S)])
            for own in (track, usual[name])
        )
        soon = [deviation(own, RECOVERED_S - 1, RECOVERED_S) for own in (track, usual[name])]
        scores = (f"{own['rmse']:.3f} m, NEES {own['nees']:.2f}" for own in (ours, theirs))
        print(f"{name}: gap {gap_s:.3f} s; deviation {soon[0] / soon[1]:.2f} times;", *scores)
        assert gap_s < 0.2
        assert soon[0] < 1.5 * soon[1]
        assert ours["rmse"] < 1.25 * theirs["rmse"] + 0.01
        assert ours["nees"] < 4
    cut, uncut = (deviation(own["uav2"], MENDED_S - 5, MENDED_S) for own in (tracks, usual))
    assert cut > 2 * uncut
