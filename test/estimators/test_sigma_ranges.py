import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from nls_ros.estimators.local_filters.sigma_ranges import sigma_update
from nls_ros.sensors.range.geometry import link_end
from nls_ros.sensors.range.update import fuse_ranges
from nls_ros.state.layout import MOUNTING, ORIENTATION, RANGE_OFFSET, RANGE_SCALE, STATES
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Mount
from support import make_swarm, random_body

OWN = [*range(15), 16, 17, RANGE_OFFSET, RANGE_SCALE, MOUNTING, MOUNTING + 1]
ANCHOR = [0, 1, 2, 16]
PEER = [*range(9), 16, 17]


def radio(row, end, delay):
    """A radio's position and bias, written out anew with SciPy."""
    _, bias, x, y, z, lead = end
    lead, mounting = lead - delay, Rotation.from_rotvec([*row[MOUNTING : MOUNTING + 2], 0.0])
    attitude = Rotation.from_rotvec(row[6:9]) * Rotation.from_quat(row[ORIENTATION:][:4])
    turn = Rotation.from_rotvec(lead * row[ORIENTATION + 4 :][:3])
    arm = (attitude * mounting * turn).apply([x, y, z])
    return row[:3] + lead * row[3:6] + arm, row[int(bias)]


def measure(rows, links):
    offset, scale, delay = rows[0][RANGE_OFFSET : RANGE_OFFSET + 3]
    ends = [[radio(rows[int(end[0])], end, delay) for end in (k[:6], k[6:12])] for k in links]
    lengths = [(1 + scale) * np.linalg.norm(a[0] - b[0]) + a[1] + b[1] for a, b in ends]
    return np.array(lengths) + offset


def problem(seed, sigma=0.2, own=OWN):
    """A robot and an anchor in one stack, and two peers, one of them with two ranges."""
    random = np.random.default_rng(seed)
    bodies = [random_body(random, states, sigma) for states in (own, ANCHOR, PEER, PEER)]
    stack = Stack.empty()
    stack.add("robot", bodies[0], own)
    stack.add("anchor", bodies[1], ANCHOR)

    def end(body, place):
        return link_end(body, Mount("x", place, tuple(random.normal(0, 0.2, 3))), -0.05)

    fars = [(1, 0), (-2, 0), (-1, 0), (-1, 1)]
    links = np.array([(*end(0, i % 2), *end(*far), 0.0, sigma**2) for i, far in enumerate(fars)])
    links[:, 12] = measure([body.row for body in bodies], links) + random.normal(0, sigma, 4)
    return bodies, stack, links


def update(stack, peers, links, conservative=False):
    rows, covariances = np.array([p.row for p in peers]), np.array([p.covariance for p in peers])
    own = (stack.rows, stack.index, stack.covariance)
    return sigma_update(*own, rows, covariances, links, conservative, False)


@pytest.mark.parametrize("seed", range(3))
def test_it_is_the_unscented_update_of_the_whole_augmented_state(seed):
    bodies, stack, links = problem(seed)
    states = (OWN, ANCHOR, PEER, PEER)
    rows = np.array([body.row for body in bodies])
    prior = block_diag(*(b.covariance[np.ix_(s, s)] for b, s in zip(bodies, states, strict=True)))
    where = tuple(np.transpose([(body, state) for body in range(4) for state in states[body]]))
    offsets = np.sqrt(3) * np.vstack([np.linalg.cholesky(prior).T, -np.linalg.cholesky(prior).T])
    changes = []
    for offset in offsets:
        point = rows.copy()
        point[where] += offset
        changes.append(measure(point, links) - measure(rows, links))
    changes = np.array(changes)
    spread = changes.T @ changes / 6 + np.diag(links[:, 13])
    gain = offsets.T @ changes / 6 @ np.linalg.inv(spread)
    step = gain @ (links[:, 12] - measure(rows, links) - changes.sum(axis=0) / 6)

    update(stack, bodies[2:], links)
    size = len(stack.covariance)
    np.testing.assert_allclose(
        stack.covariance, (prior - gain @ spread @ gain.T)[:size, :size], atol=1e-12
    )
    np.testing.assert_allclose(stack.rows[0, :6] - rows[0, :6], step[:6], atol=1e-12)
    np.testing.assert_allclose(
        stack.rows[1, ANCHOR] - rows[1, ANCHOR], step[len(OWN) : size], atol=1e-12
    )


def test_on_a_narrow_belief_it_agrees_with_the_extended_update():
    bodies, stack, links = problem(0, sigma=1e-3, own=OWN[:-3])  # With no scale to widen it
    other = stack.copy()
    update(stack, bodies[2:], links[:1].copy())
    fuse_ranges(other, np.array([[*links[0], -1, 0, 0, 0]]), make_swarm({}))
    assert np.abs(stack.rows[0, :3] - bodies[0].row[:3]).max() > 1e-5
    np.testing.assert_allclose(stack.rows, other.rows, atol=3e-7)
    np.testing.assert_allclose(stack.covariance, other.covariance, atol=1e-10)


@pytest.mark.parametrize("correlation", [-0.99, 0.0, 0.99])
def test_intersection_covers_the_true_error_whatever_the_correlation(correlation):
    random = np.random.default_rng(0)
    own, peer = random_body(random, [0]), random_body(random, [0])
    own.row[:STATES] = peer.row[:STATES] = 0.0
    peer.row[0] = 100.0
    own.covariance[:2, :2], peer.covariance[:2, :2] = np.diag([1.0, 0.01]), np.diag([0.04, 0.04])
    stack, centre = Stack.empty(), Mount("x", 0, (0, 0, 0))
    stack.add("robot", own, [0, 1])
    links = np.array([(*link_end(0, centre), *link_end(-1, centre), 99.0, 0.01)])
    update(stack, [peer], links, conservative=True)
    gain = stack.rows[0, 0]
    actual = (1 - gain) ** 2 + gain**2 * (0.04 + 0.01) + 2 * (1 - gain) * gain * correlation * 0.2
    assert actual <= stack.covariance[0, 0] < 0.2


def test_an_outlier_pulls_less_the_larger_it_is_but_still_pulls():
    pulls = []
    for error in (2.0, 20.0, 200.0):
        bodies, stack, links = problem(0)
        links[0, 12] += error
        update(stack, bodies[2:], links[:1].copy())
        pulls.append(np.linalg.norm(stack.rows[0, :3] - bodies[0].row[:3]))
    assert pulls[0] > pulls[1] > pulls[2] > 0
