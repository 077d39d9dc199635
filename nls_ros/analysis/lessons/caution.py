"""How much of what one run has found is to be stated for the next."""

import math
from typing import NamedTuple

MARGIN = 2.0  # On a deviation from one run, whose slow errors the next does not share


class Settled(NamedTuple):
    value: float
    sigma: float


def cautious(found: Settled, stated: float) -> Settled:
    """Move from what is stated only as far as the change stands out (James and Stein)."""
    change = found.value - stated
    held = change * min(found.sigma**2 / max(change**2, 1e-18), 1.0)
    return Settled(found.value - held, math.hypot(found.sigma, held / MARGIN))


def rounded(value: float) -> float:
    """To four decimals, or to three digits where it is smaller than that would show."""
    return round(value, 4) if abs(value) >= 0.01 else round(float(f"{value:.3g}"), 6)
