"""What one node computes in an iteration. The robots and the study `static_50` both run these."""

from abc import ABC, abstractmethod

import numpy as np

from nls_ros.estimators.bp.gaussian_product import gaussian_product, with_rival
from nls_ros.estimators.bp.links import LENGTH, VARIANCE
from nls_ros.estimators.bp.particle_product import particle_product
from nls_ros.maths.arrays import Floats
from nls_ros.maths.particles import balanced_normals
from nls_ros.maths.peaks import WEIGHT, fit_peaks

_STRIDE = 0.75  # Of the way to the new belief. With all of it, close neighbours can oscillate.


class Node(ABC):
    """A node of the graph. It sends only `echoes` and `peaks`, its belief once updated."""

    most_peaks = 1

    def __init__(self) -> None:
        self.peaks: Floats | None = None
        self.echoes: Floats | None = None  # A row for each link, if the method has them
        self._turn = 0

    def restart(self) -> None:
        """Search from the prior next time, and not from the last belief."""
        self.peaks = self.echoes = None

    def update(self, prior: Floats, links: Floats, heard: Floats) -> Floats:
        """Multiply a prior peak by the links' messages (see links.py). Returns `peaks`."""
        self._turn += 1
        if np.count_nonzero(heard[:, 0, WEIGHT]):
            self.peaks = self._multiply(prior, links, heard)
        else:
            self.peaks, self.echoes = prior[None], None
        return self.peaks

    def with_rivals(self, prior: Floats, links: Floats, heard: Floats) -> Floats:
        """After an update: `peaks`, and any other place that fits but that they cannot hold."""
        assert self.peaks is not None
        return self.peaks

    @abstractmethod
    def _multiply(self, prior: Floats, links: Floats, heard: Floats) -> Floats: ...


class GaussianNode(Node):
    """CLBP on ranges. On arrival times it is the joint estimator of position and clock offset."""

    def with_rivals(self, prior: Floats, links: Floats, heard: Floats) -> Floats:
        peaks = super().with_rivals(prior, links, heard)
        return peaks if self.echoes is None else with_rival(prior, links, heard, peaks[0])

    def _multiply(self, prior: Floats, links: Floats, heard: Floats) -> Floats:
        last, stride = (prior, 1.0) if self.peaks is None else (self.peaks[0], _STRIDE)
        belief, self.echoes = gaussian_product(prior, links, heard, last, self._turn, stride)
        return belief[None]


class ParticleNode(Node):
    """SPAWN. It keeps one set of draws, so that a belief comes to rest when its messages do."""

    def __init__(self, particles: int, most_peaks: int, random: np.random.Generator) -> None:
        super().__init__()
        self.most_peaks = most_peaks
        halves = balanced_normals(3, particles, random).reshape(2, -1, 3)
        self._normals = np.hstack(list(halves)).reshape(-1, 3)

    def _multiply(self, prior: Floats, links: Floats, heard: Floats) -> Floats:
        last = prior[None] if self.peaks is None else self.peaks
        points, weights = particle_product(prior, links, heard, last, self._normals, self._turn)
        # A peak is small enough if every ring is nearly straight across it.
        sigmas = np.sqrt(links[:, VARIANCE])
        fine = (sigmas * (np.abs(links[:, LENGTH]) / 2.0 + sigmas)).min()
        return fit_peaks(points, weights, self.most_peaks, fine)
