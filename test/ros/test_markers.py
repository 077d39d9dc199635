"""The `markers` node, and what starts rviz2."""

import math
import os

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from nls_ros.api import Range, simulate
from nls_ros.ros.launch.plan import plan_markers
from nls_ros.ros.view.scene import Fixed, Scene
from nls_ros.ros.view.viewer import rviz_command
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import dump_swarm
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.schema import keys_of
from support import BOX, ROOT, load_clean, make_swarm


def test_the_node_draws_what_the_robots_publish(rig):
    from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
    from visualization_msgs.msg import Marker, MarkerArray

    from nls_ros import msg
    from nls_ros.ros.conversions import set_time, set_xyz, xyz, xyzw

    (rig.folder / "swarm.yaml").write_text(dump_swarm(make_swarm({}, {})))
    wall = [1.0, 2.0, 1.0, 0.0, 4.0, 0.2, 2.0]
    rig.processes.start(plan_markers(rig.folder / "swarm.yaml", "hall", wall))
    arrays = rig.listen(MarkerArray, "/nls/markers")
    pose, truth = PoseWithCovarianceStamped(), PoseStamped()
    covariance = np.array([[0.05, 0.03, 0], [0.03, 0.04, 0.01], [0, 0.01, 0.02]])
    pose.pose.covariance.reshape(6, 6)[:3, :3] = covariance
    set_xyz(pose.pose.pose.position, (3.0, 4.0, 0.0))
    set_xyz(truth.pose.position, (3.1, 4.0, 0.0))
    wild = PoseWithCovarianceStamped()
    wild.pose.pose.position.x = math.nan
    ends = [("a0", 5.1), ("a2", 12.0), ("nobody", 1.0), ("a1", math.nan), ("r1", 2.0)]
    ranges = [msg.Range(from_id="r0", to_id=to, range=distance) for to, distance in ends]
    sent = {
        "nls/pose": [pose, wild],
        "nls/bound": [msg.Bound(bound=1.25)],
        "truth": [truth],
        "nls/status": [msg.Status(state="degraded")],
        "uwb/range": ranges,
    }
    outs = {topic: rig.talk(type(own[0]), f"/robot0/{topic}") for topic, own in sent.items()}
    times_ns = iter(range(SECOND, 10**6 * SECOND, SECOND // 50))

    def send():
        set_time(pose.header.stamp, next(times_ns))
        for topic, messages in sent.items():
            for message in messages:
                outs[topic].publish(message)

    def latest(action=Marker.ADD):
        return {(m.ns, m.id): m for a in arrays[-1:] for m in a.markers if m.action == action}

    def has_heard_all():
        wanted = {"trails", "bounds", "truth", "links", "rejected_links"}
        return wanted <= {kind for kind, _ in latest()} and "degraded" in name()

    def name():
        return latest()["robot_names", 0].text

    rig.until(has_heard_all, send)
    drawn = latest()
    assert len(drawn) == len(arrays[-1].markers)  # rviz2 refuses two of one id.
    assert {marker.header.frame_id for marker in drawn.values()} == {"hall"}
    assert [list(xyz(point)) for point in drawn["anchors", 0].points] == BOX
    assert xyz(drawn["walls", 0].scale) == (4, 0.2, 2)
    assert name() == "robot0\ndegraded"
    assert drawn["unplaced", 0].text == "robot1:silent"
    body = drawn["robots", 0]
    assert (xyz(body.pose.position), body.color.r, body.color.g) == ((3, 4, 0), 1, 0.75)
    assert xyz(drawn["truth", 0].pose.position) == (3.1, 4, 0)
    sphere = drawn["bounds", 0]
    assert (xyz(sphere.pose.position), xyz(sphere.scale)) == ((3, 4, 0), (2.5, 2.5, 2.5))
    ellipsoid = drawn["covariances", 0]
    axes = Rotation.from_quat(xyzw(ellipsoid.pose.orientation)).as_matrix() * xyz(ellipsoid.scale)
    assert axes @ axes.T == pytest.approx(6**2 * covariance)
    assert [xyz(point) for point in drawn["links", 0].points] == [(0, 0, 0), (3, 4, 0)]
    assert [xyz(point) for point in drawn["rejected_links", 0].points] == [(10, 10, 0), (3, 4, 0)]

    del sent["uwb/range"]
    sent["nls/bound"] = [msg.Bound(bound=math.inf)]
    rig.until(lambda: not {("rejected_links", 0), ("bounds", 0)} & latest().keys(), send)
    rig.until(lambda: name() == "robot0\nsilent")
    deleted = {m.ns for array in arrays for m in array.markers if m.action == Marker.DELETE}
    assert {"links", "rejected_links"} <= deleted


@pytest.mark.usefixtures("ros")
def test_every_parameter_is_documented():
    from nls_ros.ros.nodes.markers import MarkerParameters

    page = (ROOT / "docs/reference/ros.md").read_text().partition("## The `markers` node")[2]
    assert [name for name in keys_of(MarkerParameters) if f"| `{name}` |" not in page] == []


def test_links_from_raw_stamps_are_rejected_only_if_they_are_long():
    settings = ["count=2", "duration=4", "uwb.mode=exchanges"]
    for more, least, most in (([], 0, 0.03), (["outlier_share=1", "outlier_mean=9"], 0.8, 1)):
        log = simulate(load_clean("formation", settings + more), 0)
        scene = Scene(Roster(log.swarm))
        verdicts = []
        for sample in log.stamps:
            for name, (times_ns, poses) in log.truth.items():
                pose = poses[min(times_ns.searchsorted(sample.time_ns), len(poses) - 1)]
                scene.note_pose(name, Fixed(sample.time_ns, tuple(pose), np.zeros((3, 3))))
                scene.note_state(name, "ready", 0.0)
            scene.note_stamps(scene.roster.receivers_of(sample)[0], sample)
            verdicts += [link.rejected for link in scene.links(0.0)]
        assert least <= np.mean(verdicts) <= most


def test_a_bag_that_loops_leaves_no_links_behind():
    scene = Scene(Roster(make_swarm({})))
    scene.note_state("robot0", "ready", 0.0)
    scene.note_range("robot0", Range(0, "r0", "a0", 5.0))
    for seconds, count in ((60, 1), (1, 0)):
        scene.note_pose("robot0", Fixed(seconds * SECOND, (3, 4, 0, 0, 0, 0, 1), np.eye(3)))
        assert len(scene.links(0.0)) == count


def test_rviz2_is_aimed_at_the_swarm_or_its_absence_is_explained(tmp_path, monkeypatch):
    swarm = make_swarm({}, anchors=np.add(np.multiply(BOX, 10), [500, -300, 0]).tolist())
    monkeypatch.setenv("PATH", os.fspath(tmp_path))
    monkeypatch.delenv("DISPLAY", raising=False)
    with pytest.raises(InputError, match=r"rviz2 is not installed.*apt install"):
        rviz_command(swarm, tmp_path)
    (tmp_path / "rviz2").touch(0o755)
    with pytest.raises(InputError, match=r"needs a display.*view\.launch\.py"):
        rviz_command(swarm, tmp_path)
    monkeypatch.setenv("DISPLAY", "anything")
    assert rviz_command(swarm, tmp_path, "hall")[1:] == ["-d", str(tmp_path / "swarm.rviz")]
    manager = yaml.safe_load((tmp_path / "swarm.rviz").read_text())["Visualization Manager"]
    (grid, markers), camera = manager["Displays"], manager["Views"]["Current"]
    assert manager["Global Options"]["Fixed Frame"] == "hall"
    assert markers["Topic"]["Value"] == "/nls/markers"
    assert 100 < grid["Cell Size"] * grid["Plane Cell Count"] < 150
    assert [camera["Focal Point"][axis] for axis in "XY"] == [550, -250]
    assert 140 < camera["Distance"] < 250
