"""Hybrid BP, the baseline of Meyer et al., section VI-B, built from their outline of it.

Messages are parametric, and their product is taken by particles. Clocks are Gaussian throughout,
and go as in SPBP, whose schedule this shares. docs/methods/estimators.md lists the choices.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from nls_ros.estimators.local_filters.gaussian import as_peers
from nls_ros.estimators.local_filters.particle_ranges import ring_misfits
from nls_ros.estimators.local_filters.points import reshape
from nls_ros.estimators.local_filters.sigma_ranges import sigma_update
from nls_ros.estimators.spbp.estimator import Heard, Spbp
from nls_ros.estimators.timeline.timeline import Update
from nls_ros.maths.arrays import Floats
from nls_ros.maths.gaussians import cholesky
from nls_ros.maths.particles import posterior_moments
from nls_ros.sensors.base import Innovation
from nls_ros.sensors.range.geometry import LEAD, NEAR
from nls_ros.sensors.range.sensor import range_innovation
from nls_ros.state.anchors import ANCHOR_PREFIX, anchor_prior, body_of
from nls_ros.state.body import Body
from nls_ros.state.layout import ATTITUDE, VELOCITY
from nls_ros.state.stack import Stack
from nls_ros.swarm.config import SpbpSettings, Swarm
from nls_ros.swarm.samples import Range


class Hbp(Spbp):
    @property
    def _holds_anchors(self) -> bool:
        return False

    def _add_range(self, sample: Range) -> None:
        """An anchor's message joins the product like any neighbour's."""
        self._add_to_step(body_of(self._roster, sample.to_id), sample)

    def _choose_settings(self, swarm: Swarm) -> SpbpSettings:
        return SpbpSettings(
            passes=swarm.hbp.passes, step=swarm.spbp.step, timeout=swarm.spbp.timeout
        )

    def _best_belief(self, peer: str, number: int, pass_index: int) -> Heard | None:
        if not peer.startswith(ANCHOR_PREFIX):
            return super()._best_belief(peer, number, pass_index)
        anchor = self._roster.anchors[peer.removeprefix(ANCHOR_PREFIX)]
        return Heard(anchor_prior(self._roster.swarm, anchor), [])

    def _cooperative_update(
        self, time_ns: int, ranges: dict[str, list[Range]], beliefs: dict[str, Body]
    ) -> Update:
        samples, links = self._links(time_ns, ranges, beliefs)
        peers = as_peers(beliefs.values())
        moving = links[:, NEAR + LEAD].any()
        states = np.array([s for s in self._states if moving or not VELOCITY <= s < ATTITUDE])
        # An event may be applied many times, and must come out the same.
        seed = (zlib.crc32(self._name.encode()), time_ns // self._step_ns - self._first_step)

        def apply(stack: Stack) -> Sequence[Innovation]:
            # Particles give no innovations, by which a robot's health is judged.
            spare = stack.select([self._name])
            fits = sigma_update(*spare.arrays, *peers, links, False, False)
            # The states that the ranges read are sampled. The rest follow linearly.
            places = stack.index[0, states]
            root = cholesky(np.ascontiguousarray(stack.covariance[np.ix_(places, places)]))

            def misfit(unit: Floats) -> Floats:
                return ring_misfits(stack.rows[0], states, unit @ root.T, *peers, links)

            random = np.random.default_rng([part % 2**32 for part in seed])
            moments = posterior_moments(misfit, len(root), self._roster.swarm.hbp.particles, random)
            reshape(stack, places, root, *moments)
            return list(map(range_innovation, samples, fits.tolist()))

        return apply
