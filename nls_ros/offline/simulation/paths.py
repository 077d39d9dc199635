"""The simulator's true motion.

It shares no code with the filters' models, so that it can show their faults. A path is a function
of time. A multirotor's attitude follows from its acceleration, since its thrust is along its z
axis, and the sensors' readings follow from the path by differentiation. Of a robot with a drift,
only the statement of its equation is shared.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from nls_ros.maths.arrays import Floats, Vector
from nls_ros.motion.drifts import drift_of
from nls_ros.offline.simulation.errors import is_among
from nls_ros.offline.simulation.scenario import World
from nls_ros.swarm.config import GRAVITY, Robot, Swarm
from nls_ros.swarm.errors import InputError

Curve = Callable[[Floats], Floats]  # From seconds to rows of x, y, z, yaw
_Group = list[tuple[Robot, Floats]]  # Robots with one drift, each with its first pose

_H = 2e-3  # s, the step of the central differences
_SPEED_UP = 3.0  # s
_WALK_STEP = 2e-3  # s


@dataclass(frozen=True)
class TruePath:
    curve: Curve
    tilts: bool
    gravity: float = GRAVITY

    def position(self, t: Floats) -> Floats:
        return self.curve(t)[:, :3]

    def velocity(self, t: Floats) -> Floats:
        return (self.position(t + _H) - self.position(t - _H)) / (2 * _H)

    def specific_force(self, t: Floats) -> Floats:
        """In the world frame."""
        second = self.position(t + _H) - 2 * self.position(t) + self.position(t - _H)
        return second / _H**2 + np.array([0.0, 0.0, self.gravity])

    def attitude(self, t: Floats) -> Rotation:
        yaw = self.curve(t)[:, 3]
        if not self.tilts:
            return Rotation.from_rotvec(np.outer(yaw, [0.0, 0.0, 1.0]))
        up = _unit(self.specific_force(t))
        forward = _unit(np.cross(np.column_stack([-np.sin(yaw), np.cos(yaw), 0 * yaw]), up))
        return Rotation.from_matrix(np.stack([forward, np.cross(up, forward), up], axis=2))

    def body_rate(self, t: Floats) -> Floats:
        turn = self.attitude(t - _H).inv() * self.attitude(t + _H)
        return np.asarray(turn.as_rotvec() / (2 * _H))


def true_paths(world: World, swarm: Swarm, random: np.random.Generator) -> dict[str, TruePath]:
    ring_phase = random.uniform(0, 2 * np.pi)
    paths, in_a_hall = {}, len(swarm.robots) // len(world.corners)
    drifted = _drifted(world, swarm, random) if world.path == "model" else {}
    for serial, robot in enumerate(swarm.robots):
        tile, place = divmod(serial, in_a_hall)
        sensed = robot.senses_motion
        if robot.name in drifted:
            curve = drifted[robot.name]
        elif robot.motion == "static" or (world.path == "model" and not sensed):
            curve = _random_walk(world, robot, random, place)
        elif world.path == "formation":
            phase = ring_phase + 2 * np.pi * place / in_a_hall
            curve = _after_rest(_formation(world, phase, random), world.rest)
        else:
            curve = _after_rest(_roam(world, random), world.rest)
        if robot.name not in drifted:
            curve = _shifted(curve, world.corners[tile])
        flies = swarm.dimensions == 3 and not is_among(robot.name, world.rovers)
        tilts = flies and robot.motion in ("imu", "pose") and swarm.gravity > 0.0
        paths[robot.name] = TruePath(curve if flies else _grounded(curve), tilts, swarm.gravity)
    return paths


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _shifted(curve: Curve, corner: Vector) -> Curve:
    return lambda t: curve(t) + np.array([*corner, 0.0])


def _grounded(curve: Curve) -> Curve:
    return lambda t: curve(t) * np.array([1.0, 1.0, 0.0, 1.0])


def _after_rest(curve: Curve, rest: float) -> Curve:
    """Stand still, then speed up smoothly along the curve. With no rest, start at speed."""

    def warped(t: Floats) -> Floats:
        u = ((t - rest) / _SPEED_UP).clip(0, 1)
        return curve(_SPEED_UP * u**4 * (2.5 - 3 * u + u**2) + (t - rest - _SPEED_UP).clip(0))

    return warped if rest > 0 else curve


def _formation(world: World, phase: float, random: np.random.Generator) -> Curve:
    """A place in a turning ring, whose centre flies a figure of eight."""
    hall = np.array(world.hall)
    radius, reach = 0.2 * hall[:2].min(), 0.15 * hall[:2]
    rate = 0.6 * world.speed / radius
    heading, altitude = random.uniform(-np.pi, np.pi), hall[2] * random.uniform(0.4, 0.6)

    def curve(t: Floats) -> Floats:
        angle = phase + rate * t
        x = hall[0] / 2 + reach[0] * np.sin(0.7 * rate * t) + radius * np.cos(angle)
        y = hall[1] / 2 + 0.5 * reach[1] * np.sin(1.4 * rate * t) + radius * np.sin(angle)
        z = np.tanh(0.4 * t) * (altitude + 0.1 * hall[2] * np.sin(2 * angle))
        return np.column_stack([x, y, z, heading + rate * t])

    return curve


def _roam(world: World, random: np.random.Generator) -> Curve:
    """A smooth curve through waypoints, on a course that swerves and bounces off the walls."""
    hall, leg = np.array(world.hall), 2.5
    times = np.arange(-2 * leg, world.duration + 4 * leg, leg)
    course, points = _unit(random.normal(size=(1, 3)))[0], [random.uniform(0, 1, 3) * hall]
    for _ in times[1:]:
        course = _unit((course + random.normal(0, 0.6, 3))[None])[0]
        ahead = points[-1] + course * world.speed * leg
        course = np.where((ahead < 0) | (ahead > hall), -course, course)
        points.append((points[-1] + course * world.speed * leg).clip(0, hall))
    yaws = random.uniform(-np.pi, np.pi) + random.normal(0, 0.6, len(times)).cumsum()
    return make_interp_spline(times, np.column_stack([points, yaws]), k=5)


def _start(world: World, random: np.random.Generator, place: int) -> Floats:
    """The first pose of a hall's robot: by default in the middle of the hall."""
    if world.scatter:
        first, second = np.array(world.scatter)
        drawn = first + random.random(3) * (second - first)
    else:
        drawn = random.uniform(0.25, 0.75, 3) * world.hall
    return np.append(world.starts[place] if world.starts else drawn, random.uniform(-np.pi, np.pi))


def _drifted(world: World, swarm: Swarm, random: np.random.Generator) -> dict[str, Curve]:
    """The paths of the robots with a drift. Those with the same one are worked out together."""
    in_a_hall, curves = len(swarm.robots) // len(world.corners), {}
    groups: dict[str, _Group] = {}
    for serial, robot in enumerate(swarm.robots):
        if robot.motion == "drift":
            tile, place = divmod(serial, in_a_hall)
            start = _start(world, random, place)
            start[:3] += world.corners[tile]
            start[2] *= swarm.dimensions == 3
            groups.setdefault(repr(robot.drift), []).append((robot, start))
    times = np.arange(0.0, world.duration + 2 * _WALK_STEP, _WALK_STEP)
    for group in groups.values():
        positions = _solve_drift(world, swarm.dimensions, group, times, random)
        for column, (robot, start) in enumerate(group):
            turns = random.normal(0, world.noise_scale * _WALK_STEP**0.5, len(times) - 1)
            yaws = start[3] + robot.yaw_diffusion * np.append(0.0, turns.cumsum())
            poses = np.column_stack([positions[:, :, column], yaws])
            curves[robot.name] = make_interp_spline(times, poses, k=1)
    return curves


def _solve_drift(
    world: World, dimensions: int, group: _Group, times: Floats, random: np.random.Generator
) -> Floats:
    """Positions by time, axis and robot, from the stochastic Heun method."""
    first = group[0][0]
    drift, h = drift_of(first), _WALK_STEP
    moves = (np.arange(drift.size) % 3 < dimensions)[:, None]
    states = np.empty((len(times), drift.size, len(group)))  # The noise, until a step replaces it
    for column, (robot, start) in enumerate(group):
        noise = world.noise_scale**2 * h * drift.noise(robot)
        states[:, :, column] = random.multivariate_normal(np.zeros(drift.size), noise, len(times))
        sigma = robot.initial.velocity_sigma
        deviation = 0.0 if world.starts else world.noise_scale * (1.0 if sigma is None else sigma)
        velocity = random.normal(robot.initial.velocity, deviation)
        states[0, :, column] = np.append(start[:3], velocity)[: drift.size]
    states *= moves
    half_step = h / 2 * moves
    for i, t in enumerate((times[:-1] - first.drift.epoch).tolist()):
        change = half_step * np.asarray(drift.function(states[i], t))
        halfway = states[i] + states[i + 1] + change
        states[i + 1] = halfway + half_step * np.asarray(drift.function(halfway + change, t + h))
    if not np.isfinite(states).all():
        raise InputError(f"robots.{first.name}.drift.model: its path does not stay finite")
    return states[:, :3]


def _random_walk(world: World, robot: Robot, random: np.random.Generator, place: int) -> Curve:
    """Motion drawn from the noise that the robot states."""
    times = np.arange(0.0, world.duration + 2 * _WALK_STEP, _WALK_STEP)
    start = _start(world, random, place)
    if robot.motion == "static":
        return lambda t: np.tile(start, (len(t), 1))
    walk = random.normal(0, world.noise_scale * _WALK_STEP**0.5, (len(times), 4))
    walk[0] = 0.0
    walk = walk.cumsum(axis=0)
    walk[:, 3] *= robot.yaw_diffusion
    if robot.motion == "brownian":
        walk[:, :3] *= robot.diffusion
    else:
        sigma = robot.initial.velocity_sigma
        deviation = 0.0 if world.starts else world.noise_scale * (1.0 if sigma is None else sigma)
        first = random.normal(robot.initial.velocity, deviation)
        velocity = first + robot.acceleration_noise * walk[:, :3]
        walk[:, :3] = (velocity.cumsum(axis=0) - (velocity + first) / 2) * _WALK_STEP
    return make_interp_spline(times, start + walk, k=1)
