"""Turn a joint belief into the neighbours' poses relative to one robot."""

import numpy as np

from nls_ros.agent.output import unestimated_variances
from nls_ros.estimators.base import Neighbourhood
from nls_ros.maths.rotations import compose, inverse, quaternion_at, to_matrix
from nls_ros.state.layout import ATTITUDE, KINEMATIC, ORIENTATION
from nls_ros.swarm.estimate import Neighbour


def relative_poses(together: Neighbourhood) -> list[Neighbour]:
    stack, models, ages_s = together
    count, rows = len(models) - 1, stack.rows
    # The covariance of each neighbour's kinematic states followed by this robot's
    index = stack.index[:, :KINEMATIC]
    places = np.hstack([index[1:], index[:1].repeat(count, axis=0)])
    pairs = stack.covariance[places[:, :, None], places[:, None]]
    pairs *= (places >= 0)[:, :, None] & (places >= 0)[:, None]
    missing = np.array([unestimated_variances(model) for model in models])
    diagonal = np.arange(2 * KINEMATIC)
    pairs[:, diagonal, diagonal] += np.hstack([missing[1:], missing[:1].repeat(count, axis=0)])

    apart = rows[1:, :ATTITUDE] - rows[0, :ATTITUDE]
    difference = np.hstack([np.eye(KINEMATIC), -np.eye(KINEMATIC)])
    in_world = difference[:ATTITUDE] @ pairs @ difference[:ATTITUDE].T

    # An error in this robot's attitude turns all that it sees the other way.
    world_from_body = quaternion_at(rows[0], ORIENTATION)
    to_body = np.array(to_matrix(world_from_body)).T
    jacobians = np.stack([difference[:3], difference[ATTITUDE:]])[None].repeat(count, axis=0)
    jacobians[:, 0, :, KINEMATIC + ATTITUDE :] = np.cross(np.eye(3), apart[:, None, :3])
    jacobians = (to_body @ jacobians).reshape(count, 6, 2 * KINEMATIC)
    in_body = jacobians @ pairs @ jacobians.transpose(0, 2, 1)
    body_from_world = inverse(world_from_body)
    return [
        Neighbour(
            models[i + 1].robot.name,
            ages_s[i + 1],
            to_body @ apart[i, :3],
            np.array(compose(body_from_world, tuple(rows[i + 1, ORIENTATION:][:4].tolist()))),
            (in_body[i] + in_body[i].T) / 2.0,
            apart[i, :3],
            apart[i, 3:],
            (in_world[i] + in_world[i].T) / 2.0,
        )
        for i in range(count)
    ]
