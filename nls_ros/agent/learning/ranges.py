"""Give each range the sizes of its link's white noise and slow error, learnt from innovations.

The white noise shows in the change from one residual to the next, which a wrong position hardly
alters.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from nls_ros.agent.learning.sizes import CANDIDATES, Sizes, log_normal
from nls_ros.agent.learning.slow import SlowSizes
from nls_ros.agent.learning.steps import Steps
from nls_ros.agent.learning.travel import Travel
from nls_ros.maths.gaussians import OUTLIER_SIGMAS
from nls_ros.motion.inputs import NEVER
from nls_ros.radio.timings import Timing
from nls_ros.sensors.base import Innovation, RangeFit
from nls_ros.sensors.range.errors import range_weight
from nls_ros.sensors.range.pairs import BLOCKED_SIZE
from nls_ros.swarm.config import Ranging
from nls_ros.swarm.samples import MIN_SIGMA, SECOND, Range

_MOST_LINKS = 64
_SLOW_GUESS = 1.2  # Of the white noise, where no size is stated
_WHITE = 0.7, 0.3, 0.03  # The doubt, spread and odd share of `Sizes`
_WHITE_MEMORY = 100.0  # Ranges of one link
_WHITE_WEIGHT = 0.6  # Successive changes share a residual.
_FRESH_SHARE = 0.5  # Of a prediction's variance; the rest is the same at the link's next range.
_USUAL_RATE = 10.0  # Ranges a second
_STALE_TIME = 4.0  # s between two ranges, at which their change counts half: much else is in it.
_WILD_SHARE, _WILD_SIZE = 0.05, 4.0  # Of the changes, that are so many times as large
_STEP = 1.2  # The least factor by which a slow error's size changes, since that costs an update
_BLOCKED_RUN = 2  # Outliers in a row, on one side
_NEW_FITS = 5  # Of a link's first ranges, a single long one is enough.
_SETTLING_FITS = 10
_BLOCKED_TIME = 5.0  # s, in which the suspicion fades
_FEW_LINKS, _QUICK_GAP = 4, 0.4  # That cannot outvote one of them; and s, for `Steps`
_FILTER_MEMORY = 2.0  # s, over which a filter averages the ranges of a link
_OVERHEARD = 4.0  # How often overheard stamps are taken to meet one slow error
# Real slow errors move in jumps, so a range's sigma has its own size and a share of the common one.
# That share grows where ranges come faster than the jumps do.
_ROUGH_TIME, _MOST_ROUGHNESS = 0.15, 2.5  # s; the largest share
_STATED_MEMORY, _MISS_MEMORY = 20, 4  # Ranges
_SCATTER_TIME, _SCATTER_MEMORY = 8.0, 80.0  # s, or ranges if those take longer
_USUAL_SCATTER = 3.0  # Times the links' mean, up to which sound ones differ
_UNSEEN_SCATTER = 3.0  # Of what a link has beyond that, the filter has absorbed most.
_LEAST_SCATTER = 0.3  # Of the slow error. Smaller residuals do not matter, however they compare.
_SCATTER_GUESS = 30.0  # Ranges, for which a new link is taken to be like the rest


@dataclass(slots=True)
class _Link:
    place: int  # Its row in the tables of evidence
    white: float  # m
    slow: float  # m
    stated: float  # m, the usual sigma of its samples
    taken_ns: int
    gap: float = math.inf  # s, the usual time between its ranges
    single: float = 0.0  # The variance of one of its ranges, white and slow together
    fitted_ns: int | None = None
    residual: float = 0.0  # m, the last one
    unexplained: float = 0.0  # The variance of that which was not due to white noise
    miss: float = 0.0  # m, its recent residuals' mean, with the estimated slow error put back
    scatter: float = 0.0  # m², the mean square of its recent residuals
    unrest: float = 1.0  # By how much they are larger than those of the robot's usual link
    fits: int = 0  # How many of its ranges have been fused
    run: int = 0  # Outliers in a row; below 0 if they were short
    suspected: float = 0.0  # m, the size of a jump
    steps: Steps = field(default_factory=Steps)
    has_jumped: bool = False  # From a good record. A new link's miss may be the position's fault.
    # Of its slow error: the mean, the variance, the prior's variance, and its age
    state: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)


class RangeLearner:
    """One robot's links. If its estimator `holds_pairs`, that estimates their slow errors."""

    def __init__(
        self, ranging: Ranging, holds_pairs: bool, blocked_run: int = _BLOCKED_RUN
    ) -> None:
        self._blocked_run = blocked_run
        self._ranging, self._holds_pairs = ranging, holds_pairs
        self._links: dict[tuple[str, str], _Link] = {}
        # Each has its link, the change of the residual, that one's other variance, and its seconds
        self._changes: list[tuple[int, float, float, float]] = []
        self._white_evidence = np.zeros((0, CANDIDATES))
        self._begin(ranging.sigma)

    def weigh(self, sample: Range) -> Range:
        """The range with its learnt sizes. A sigma above its link's usual one stays above."""
        time_ns, near, far = sample.time_ns, sample.from_id, sample.to_id
        link = self._links.get((near, far)) or self._add(sample)
        if time_ns > link.taken_ns:
            gap = (time_ns - link.taken_ns) / SECOND
            link.gap = gap if link.gap == math.inf else 0.8 * link.gap + 0.2 * gap
            link.taken_ns = time_ns
        link.stated += (sample.sigma - link.stated) / _STATED_MEMORY
        share = min(max(math.sqrt(_ROUGH_TIME / link.gap), 1.0), _MOST_ROUGHNESS)
        rough = share * self.slow.common * link.unrest, min(link.slow, BLOCKED_SIZE)
        white = math.hypot(link.white, *rough)
        white = max(white * sample.sigma / link.stated, MIN_SIGMA)
        if self._holds_pairs:
            return Range(time_ns, near, far, sample.distance, white, link.slow)
        link.single = white**2 + link.slow**2
        # As white noise that leaves a filter as unsure as the slow error would
        variance = white**2 + link.slow**2 * (1.0 + _FILTER_MEMORY / max(link.gap, 0.02))
        return Range(time_ns, near, far, sample.distance, math.sqrt(variance))

    def unstated(self, timing: Timing) -> float:
        """The deviation that overheard stamps have beyond their sigma, as ranges show it."""
        white = max(self.white.typical**2 - self._ranging.sigma**2, 0.0)
        return math.sqrt((len(timing.radios) - 1) * (white + _OVERHEARD * self.slow.typical**2))

    def judged(self, innovation: Innovation, fit: RangeFit) -> Innovation:
        """A range's innovation without what `weigh` has added for the sake of its successors."""
        link = self._links.get((fit.near, innovation.link))
        if link is None or not 0.0 < link.single < fit.sigma**2:
            return innovation
        variance = max(fit.deviation**2 - fit.sigma**2, 0.0) + link.single
        sigmas = innovation.sigmas * fit.deviation / math.sqrt(variance)
        return innovation._replace(sigmas=sigmas, nis=sigmas * sigmas)

    def note(self, innovation: Innovation, fit: RangeFit) -> None:
        if (link := self._links.get((fit.near, innovation.link))) is None:
            return
        residual, sigmas = innovation.sigmas * fit.deviation, innovation.sigmas
        unexplained = max(fit.deviation**2 - fit.sigma**2, 0.0)
        if fit.prior_variance:
            link.state = fit[3:]
        else:
            last_ns = NEVER if link.fitted_ns is None else link.fitted_ns
            seconds = (innovation.time_ns - last_ns) / SECOND
            self._follow(link, residual, unexplained + link.white**2, abs(seconds))
        if link.fitted_ns is not None:
            change = (residual - link.residual) * math.sqrt(0.5)
            other = _FRESH_SHARE * 0.5 * (unexplained + link.unexplained)
            gap = abs(innovation.time_ns - link.fitted_ns) / SECOND
            self._changes.append((link.place, change, other, gap))
        whole = residual + link.state[0] * bool(fit.prior_variance)
        if link.fits > _SETTLING_FITS and link.gap < _QUICK_GAP:
            link.steps.note(innovation.time_ns, whole, link.miss, link.white)
        link.miss += (whole - link.miss) / _MISS_MEMORY
        side = (sigmas > OUTLIER_SIGMAS) - (sigmas < -OUTLIER_SIGMAS)
        link.run = link.run + side if side * link.run > 0 else side
        link.fits += 1
        if link.fits > _SETTLING_FITS:  # Its first residuals are those of the position.
            memory = min(max(_SCATTER_TIME / link.gap, _SCATTER_MEMORY), link.fits - _SETTLING_FITS)
            square = (
                min(abs(sigmas), OUTLIER_SIGMAS) * fit.sigma
            ) ** 2  # Less the position's share
            link.scatter += (square - link.scatter) / memory
        # A new link has no good record. If its ranges come often, it is soon cleared again.
        if side > 0 and link.fits <= _NEW_FITS and link.gap < _FILTER_MEMORY:
            link.run = max(link.run, _BLOCKED_RUN)
        link.fitted_ns, link.residual, link.unexplained = innovation.time_ns, residual, unexplained

    def restart(self) -> None:
        """The estimate has jumped, so the next residuals do not follow on from the last."""
        for link in self._links.values():
            link.fitted_ns, link.run, link.suspected, link.miss = None, 0, 0.0, 0.0
            link.steps = Steps()
            # What a wrong position made of its slow error says nothing of the link.
            link.slow, link.state = self.slow.least, (0.0, 0.0, 0.0, 0.0)
            self.slow.clear(link.place)

    def review(self, now_ns: int, seconds: float, travel: Travel, *, trusted: bool) -> None:
        """Weigh the evidence of the last `seconds`. Slow errors need a `trusted` position."""
        if not self._changes:
            return
        links = sorted(self._links.values(), key=lambda link: link.place)
        # A first guess gives way to evidence, and not to time alone.
        weighed = min(seconds, len(self._changes) / _USUAL_RATE)
        for link, white in zip(links, self._white_sizes(), strict=True):
            link.white = white
        if not trusted:
            return
        fused = [link for link in links if link.fits]  # Not those to a robot that is never heard
        self._suspect(fused, now_ns, math.exp(-seconds / _BLOCKED_TIME))
        states = np.array([link.state for link in links])
        sizes = self.slow.estimate(states, self.white.typical, travel, weighed)
        least = max(_LEAST_SCATTER * self.slow.least, MIN_SIGMA)
        usual = max(sum(link.scatter for link in fused) / len(fused), least**2)
        for link, size in zip(links, sizes.tolist(), strict=True):
            # A filter spreads one link's error over all, but the residuals show where it came from.
            trust = link.fits / (link.fits + _SCATTER_GUESS)
            excess = max(link.scatter / usual - _USUAL_SCATTER, 0.0)
            link.unrest = math.sqrt(1.0 + _UNSEEN_SCATTER * trust * excess)
            slow = max(size, self.slow.least * link.unrest, link.suspected)
            if not link.slow / _STEP < slow < link.slow * _STEP:
                link.slow = slow

    def misses(self, now_ns: int) -> dict[str, float]:
        """By far radio: how much longer the ranges have lately been than the position implies."""
        recent = (item for item in self._links.items() if now_ns - item[1].taken_ns < 2 * SECOND)
        return {far: link.miss for (_, far), link in recent}

    def figures(self) -> dict[str, float]:
        found = {"ranging.sigma": self.white.typical, "ranging.drift_sigma": self.slow.typical}
        for (_, far), link in self._links.items():
            found[f"link.{far}"] = max(link.slow, found.get(f"link.{far}", 0.0))
        return found

    def _begin(self, sigma: float) -> None:
        self.white = Sizes(sigma, *_WHITE)
        self.slow = SlowSizes(self._ranging.drift_sigma or _SLOW_GUESS * sigma)

    def _add(self, sample: Range) -> _Link:
        links, place = self._links, len(self._links)
        if not links:
            self._begin(sample.sigma)  # A driver's sigma is a better first guess than the file's.
        if place < _MOST_LINKS:
            self._white_evidence = np.pad(self._white_evidence, ((0, 1), (0, 0)))
        else:
            place = links.pop(min(links, key=lambda key: links[key].taken_ns)).place
            self._white_evidence[place] = 0.0
            self._changes = [own for own in self._changes if own[0] != place]
        self.slow.clear(place)
        link = _Link(place, self.white.typical, self.slow.least, sample.sigma, sample.time_ns)
        links[sample.from_id, sample.to_id] = link
        return link

    def _follow(self, link: _Link, residual: float, noise: float, seconds: float) -> None:
        """Filter the residuals for a slow error, in place of an estimator that does not."""
        ages, prior = seconds / self._ranging.drift_time, link.slow**2
        mean, variance, before, age = link.state
        decay = math.exp(-ages) if before else 0.0
        variance = prior - decay**2 * (before - variance) * prior / (before or 1.0)
        # One blocked range is no slow error. A run of them is left to `_suspect`.
        weight = range_weight(residual - decay * mean, variance + noise)
        gain = weight * variance / (variance + noise)
        mean = decay * mean + gain * (residual - decay * mean)
        link.state = mean, (1.0 - gain) * variance, prior, age + min(ages, 2.0)

    def _white_sizes(self) -> list[float]:
        places, changes, others, gaps = np.array(self._changes).T
        self._changes = []
        variances, rows = self.white.variances + others[:, None], places.astype(int)
        usual = log_normal(changes[:, None], variances)
        wild = log_normal(changes[:, None], _WILD_SIZE**2 * variances) + math.log(_WILD_SHARE)
        counts = np.bincount(rows, minlength=len(self._white_evidence))
        self._white_evidence *= np.exp(-counts / _WHITE_MEMORY)[:, None]
        weights = _WHITE_WEIGHT / (1.0 + gaps / _STALE_TIME)
        np.add.at(self._white_evidence, rows, weights[:, None] * np.logaddexp(usual, wild))
        return list(self.white.estimate(self._white_evidence).tolist())

    def _suspect(self, links: list[_Link], now_ns: int, decay: float) -> None:
        """Take a few links that keep missing for blocked. If many do, the position is at fault."""
        live = [link for link in links if now_ns - link.taken_ns < 5 * SECOND]
        doubtful = sum(bool(link.run) or link.slow > 2.0 * BLOCKED_SIZE for link in live)
        for link in links:
            # Time alone clears no jump: with few anchors, the position slides to where it fits.
            evident = min(math.sqrt(link.state[0] ** 2 + link.state[1]), link.suspected)
            link.suspected *= decay
            if link.has_jumped and evident > max(link.suspected, OUTLIER_SIGMAS * link.white):
                link.suspected = evident
            if len(live) <= _FEW_LINKS:
                link.suspected = max(link.suspected, 1.5 * link.steps.size(now_ns))
            if abs(link.run) >= self._blocked_run and 3 * doubtful <= len(live):
                link.has_jumped |= link.fits > _SETTLING_FITS and link.suspected < BLOCKED_SIZE
                link.suspected = max(link.state[0] + link.residual, _STEP * BLOCKED_SIZE)
