"""The Cramér-Rao bound of a network that stands still."""

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.offline.studies.static_50.network import Measured


def least_variances(places: Floats, anchors: int, measured: Measured, prior: Floats) -> Floats:
    """The bound on each axis and on the clock offset, with a row for each node but the anchors.

    `prior` has the prior variance of each. Its information is in the bound, as it is in the
    estimators, which keeps the bound finite for a node that the links leave undetermined.
    """
    first, second = measured.first, measured.second
    apart = places[second] - places[first]
    jacobian = np.full((len(first), len(prior)), float(measured.one_way))
    jacobian[:, :-1] = apart / np.linalg.norm(apart, axis=1, keepdims=True)
    blocks = jacobian[:, :, None] * jacobian[:, None] / measured.variances[:, None, None]
    information = np.zeros((len(places), len(places), len(prior), len(prior)))
    for one, other in ((first, second), (second, first)):
        np.add.at(information, (one, one), blocks)
        np.add.at(information, (one, other), -blocks)
    count = len(places) - anchors
    matrix = information[anchors:, anchors:].transpose(0, 2, 1, 3).reshape(count * len(prior), -1)
    inverse = np.linalg.inv(matrix + np.diag(np.tile(1.0 / prior, count)))
    return np.asarray(inverse.diagonal().reshape(count, -1), float)
