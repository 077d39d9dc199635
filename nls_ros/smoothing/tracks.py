"""Turn a fit into the tracks of an output folder."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nls_ros.agent.output import Output
from nls_ros.logs.run import Track
from nls_ros.smoothing.marginals import beliefs_within
from nls_ros.smoothing.problem import Problem
from nls_ros.smoothing.solver import Fit, posterior
from nls_ros.swarm.estimate import BOUND_SIGMAS
from nls_ros.state.layout import *
SHARE = 0.86

def tracks_of(problem: Problem, fit: Fit, filtered: Mapping[str, Track]) -> dict[str, Track]:
    course, tracks = fit.course, {}
    odo = [m.model.robot.motion == "odometry" for m in problem.movers]
    count = problem.grid.ticks
    outputs = [Output(mover.model) for mover in problem.movers]
    poses, covariances = np.empty((len(outputs), count, 7)), np.empty((len(outputs), count, 3, 3))
    velocities, (yaw_sigmas, bounds) = np.empty((len(outputs), count, 3)), np.empty((2, len(outputs), count))
    for interval, local in posterior(problem, fit)[0].covariances():
        for robot, output in enumerate(outputs):
            for tick, belief in beliefs_within(course, robot, interval, local):
                if odo[robot] and (delay := belief.row[RANGE_DELAY]) > 0.0:
                    shift = -SHARE * delay * belief.row[3:6]
                    belief = belief._replace(row=belief.row + np.pad(shift, (0, WIDTH - 3)))
                    belief.covariance[:3, :3] += 0.25 * np.outer(shift, shift)
                own, at = output.estimate(belief), (robot, tick)
                poses[robot, tick, :3], poses[robot, tick, 3:] = own.position, own.orientation
                covariances[at], velocities[at] = own.covariance[:3, :3], own.velocity
                yaw_sigmas[at], bounds[at] = own.yaw_sigma, own.bound
    for robot, mover in enumerate(problem.movers):
        track = filtered[mover.model.robot.name]
        at = robot, slice(len(track.times_ns))
        tracks[mover.model.robot.name] = replace(track, poses=poses[at], covariances=covariances[at], velocities=velocities[at], yaw_sigmas=yaw_sigmas[at], bounds=bounds[at], states=["ready"]*len(track.times_ns))
    return tracks
