"""Simulated bearings. Each robot sees one radio in reach at a time, chosen at random."""

import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.logs.log import to_nanoseconds
from nls_ros.offline.simulation.errors import own_stream
from nls_ros.offline.simulation.radios import Radios
from nls_ros.swarm.radio_samples import Bearing


def bearings(radios: Radios, seed: int) -> list[Bearing]:
    world, owners, found = radios.world, radios.owners, list[Bearing]()
    targets = {"all": True, "anchors": owners < 0, "robots": owners >= 0}[world.bearings.to]
    for number, robot in enumerate(radios.swarm.robots):
        random, near = own_stream(seed, "bearing", robot.name), int(np.argmax(owners == number))
        t = world.times(world.rates.bearings, random.random())
        places = radios.places(t)
        distances = np.linalg.norm(places - places[:, [near]], axis=2)
        reach = (distances <= world.radio_range) & (owners != number) & targets
        far = (reach * (1.0 + random.random(reach.shape))).argmax(axis=1)
        ends = np.column_stack([np.full(len(t), near), far])
        poses = radios.poses(t, ends)
        sight = poses[:, 1, :3] - poses[:, 0, :3]
        mounted = Rotation.from_euler("xyz", robot.bearing.mounting.rpy)
        x, y, z = (Rotation.from_quat(poses[:, 0, 3:]) * mounted).inv().apply(sight).T
        errors = random.normal(0.0, robot.bearing.sigma, (2, len(t)))
        errors += random.normal(0.0, robot.bearing.bias_sigma, (2, 1))
        angles = np.arctan2([y, z], [x, np.hypot(x, y)]) + world.noise_scale * errors
        azimuths = np.angle(np.exp(1j * angles[0]))
        elevations = angles[1].clip(-np.pi / 2, np.pi / 2) * world.bearings.elevation
        seen = reach.any(axis=1) & radios.connected(t, ends, np.linalg.norm(sight, axis=1))
        stamps = t + radios.lateness(ends) + robot.bearing.delay
        columns = to_nanoseconds(stamps), far, azimuths, elevations
        found += (
            Bearing(time_ns, radios.all[near].id, radios.all[other].id, azimuth, elevation)
            for time_ns, other, azimuth, elevation in zip(
                *(column[seen].tolist() for column in columns), strict=True
            )
        )
    return found
