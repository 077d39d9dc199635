import subprocess
import sys
from contextlib import ExitStack

PROGRAM = """
import os, sys
from nls_ros.ros.launch import isolation
isolation._DOMAINS = range(36, 40)
isolation.isolate()
del os.environ["ROS_DOMAIN_ID"]  # So that it may be chosen again
print(isolation.isolate(), flush=True)
sys.stdin.read()
"""


def test_trials_whose_nodes_are_yet_to_start_get_a_domain_each():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with ExitStack() as running:
        trials = (
            running.enter_context(subprocess.Popen([sys.executable, "-c", PROGRAM], **pipes))
            for _ in range(4)
        )
        assert sorted(int(trial.stdout.readline()) for trial in trials) == [36, 37, 38, 39]
