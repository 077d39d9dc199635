"""Tell from its ranges that a filter has become overconfident."""

from nls_ros.maths.gaussians import OUTLIER_SIGMAS

_MEMORY = 100  # Ranges
_RAISE, _CLEAR = 0.5, 0.25  # Five and 2.5 times the statistic's own scatter, or more
_MOST_LINKS = 512


class Persistence:
    """The mean product of each range's innovation and the last one's on that link, in sigmas.

    An honest filter corrects what it sees, so its innovations are white and this is zero. One that
    is too sure of itself leaves them standing. Their size would be a worse test: a blocked line of
    sight inflates it, and robots that have convinced each other keep it small for long.
    """

    def __init__(self) -> None:
        self._last: dict[str, float] = {}
        self.value = 0.0
        self.overconfident = False

    def note(self, radio: str, sigmas: float) -> None:
        # A range far too long is taken for a blocked one, which may last, and says nothing.
        sigmas = 0.0 if sigmas > 2.0 * OUTLIER_SIGMAS else min(max(sigmas, -2.5), 2.5)
        last = self._last.pop(radio, None)
        self._last[radio] = sigmas
        if len(self._last) > _MOST_LINKS:
            del self._last[next(iter(self._last))]
        if last is not None:
            self.value += (sigmas * last - self.value) / _MEMORY
            self.overconfident = self.value > (_CLEAR if self.overconfident else _RAISE)
