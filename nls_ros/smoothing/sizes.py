"""The robust loss, and the sizes of all errors by maximum likelihood.

At the maximum, a group's variance is its sum of squares over its redundancy, which is its rows less
the degrees of freedom that they use up (Förstner's variance components; MacKay's evidence rule).
"""

from typing import NamedTuple

import numpy as np

from nls_ros.maths.arrays import Floats
from nls_ros.smoothing.equations import Equations


class Family(NamedTuple):
    """Errors of one kind. Each member has a size of its own, which is drawn toward the others'."""

    name: str
    pooling: float = 5.0  # For how many rows the family's size counts in a member's
    least: float = 0.1  # Of the factor on the first guess
    most: float = 30.0
    # The residuals, in sigmas, from which a row is weighted down: below zero, and above
    tails: tuple[float, float] = (3.0, 3.0)


KNOWN = Family("known", least=1.0, most=1.0, tails=(np.inf, np.inf))
STATED = Family("stated", least=1.0, most=1.0)  # What a user states may be wrong.
# A stated pose is a hypothesis. It ends up believed as it stands, or not at all.
CLAIMED = Family("claimed", least=1.0, most=1.0)
_REFUTED_SIGMAS, _DISBELIEF = 4.0, 300.0
_GUESS_WEIGHT = 1.0  # Rows


class Sizes:
    """Numbers the groups of rows, and keeps each one's factor on the first guess of its sigma."""

    def __init__(self) -> None:
        self._groups: dict[tuple[Family, object], int] = {}
        self.factors: Floats = np.empty(0)
        self._tails: Floats = np.empty((0, 2))

    def group(self, family: Family, member: object = None) -> int:
        if (family, member) not in self._groups:
            self._groups[family, member] = len(self.factors)
            self.factors = np.append(self.factors, 1.0)
            self._tails = np.vstack([self._tails, family.tails])
        return self._groups[family, member]

    def of(self, family: Family) -> dict[object, float]:
        """The factors of a family's members."""
        return {key: float(self.factors[group]) for key, group in self._members(family).items()}

    def widen(self, family: Family, factor: float) -> None:
        self.factors[list(self._members(family).values())] *= factor

    def judge_claims(self, equations: Equations) -> None:
        for group in self._members(CLAIMED).values():
            worst = abs(equations.residuals[equations.groups == group]).max()
            self.factors[group] = _DISBELIEF if worst > _REFUTED_SIGMAS else 1.0
            self._tails[group] = np.inf

    def deviations(self, equations: Equations) -> Floats:
        return np.asarray(np.sqrt(self.factors[equations.groups] ** 2 + equations.slack))

    def loss(
        self, equations: Equations, sigmas: Floats, *, convex: bool = False
    ) -> tuple[Floats, Floats]:
        """Each row's cost and weight, given its residual in sigmas.

        Both are a Gaussian's up to the tails. Beyond them the cost grows as a logarithm, which
        needs a good start. A `convex` one grows as a line, as Huber's does.
        """
        beyond = np.maximum(abs(sigmas) / self._tails[equations.groups, (sigmas > 0.0) * 1], 1.0)
        within = 0.5 * (sigmas / beyond) ** 2
        if convex:
            return within * (2.0 * beyond - 1.0), 1.0 / beyond
        return within * (1.0 + 2.0 * np.log(beyond)), beyond**-2.0

    def learn(self, equations: Equations, squares: Floats, leverages: Floats) -> float:
        """Update the factors from each row's weighted square in sigmas, and the freedom it uses.

        Returns about how much the log likelihood has gained.
        """
        groups, before = equations.groups, self.factors
        shares = (before[groups] / self.deviations(equations)) ** 2
        sums = np.bincount(groups, shares * squares, len(before)) * before**2
        spare = np.bincount(groups, shares * (1.0 - leverages).clip(0.0), len(before))
        families = [family for family, _ in self._groups]
        kinds = np.array([families.index(own) for own in families])
        pooling, least, most = np.array([own[1:4] for own in families]).T
        # The geometric mean, in which no member counts for much more than its pooling
        votes = spare * pooling / (spare + pooling)
        own = np.log((sums / spare.clip(1e-9)).clip(least**2, most**2))
        usual = np.bincount(kinds, votes * own) / (np.bincount(kinds, votes) + _GUESS_WEIGHT)
        variances = (sums + pooling * np.exp(usual[kinds])) / (spare + pooling)
        self.factors = np.sqrt(variances).clip(least, most)
        return float(spare @ np.log(self.factors / before) ** 2)

    def _members(self, family: Family) -> dict[object, int]:
        return {key[1]: group for key, group in self._groups.items() if key[0] == family}
