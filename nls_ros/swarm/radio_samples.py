"""Samples that name radios, beside ranges and raw stamps, and their form in logs and on topics."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from nls_ros.swarm.samples import Range
from nls_ros.swarm.stamps import Stamped, radios_of


@dataclass(frozen=True, slots=True)
class Bearing:
    """The direction from a robot's radio to another radio, in that robot's body frame.

    The azimuth is anticlockwise from x, and the elevation is up. An elevation of exactly 0, or NaN,
    was not measured. A sigma of 0 takes the robot's default; the agent fills in `elevation_sigma`.
    """

    time_ns: int
    from_id: str
    to_id: str
    azimuth: float
    elevation: float = 0.0
    sigma: float = 0.0
    elevation_sigma: float = 0.0

    @property
    def radios(self) -> tuple[str, ...]:
        return self.from_id, self.to_id


@dataclass(frozen=True, slots=True)
class Tdoa:
    """A listening radio's distance to a second radio, less that to a first, in m.

    A sigma of 0 takes the swarm's default. Differences of the same packets have the same time.
    """

    time_ns: int
    listener_id: str
    first_id: str
    second_id: str
    difference: float
    sigma: float = 0.0

    @property
    def radios(self) -> tuple[str, ...]:
        return self.listener_id, self.first_id, self.second_id


RadioSample = Bearing | Tdoa  # The robot of the first of its `radios` is given it.


class RadioKind(NamedTuple):
    """One kind of radio sample. Its ROS message has the name and the fields of its type."""

    name: str  # Of its sensor and its mapping kind
    sample_type: type
    file: str  # In a log folder
    topic: str
    ids: tuple[str, ...]  # The columns of its radios. Its fields and mapping keys add "_id".
    numbers: tuple[str, ...]  # Its other columns and fields. All but the first may be left out.

    @property
    def id_fields(self) -> tuple[str, ...]:
        return tuple(f"{name}_id" for name in self.ids)

    @property
    def fields(self) -> tuple[str, ...]:
        return (*self.id_fields, *self.numbers)

    def row(self, holder: object) -> tuple[Any, ...]:
        """The ids and the numbers of a sample, or of its message."""
        return tuple(getattr(holder, name) for name in self.fields)


_BEARING = ("from", "to"), ("azimuth", "elevation", "sigma")
_TDOA = ("listener", "first", "second"), ("difference", "sigma")
RADIO_KINDS = {
    "bearing": RadioKind("bearing", Bearing, "bearings.csv", "bearing", *_BEARING),
    "tdoa": RadioKind("tdoa", Tdoa, "tdoa.csv", "uwb/tdoa", *_TDOA),
}
KIND_OF = {kind.sample_type: kind for kind in RADIO_KINDS.values()}


def radios_in(sample: Range | Stamped | RadioSample) -> tuple[str, ...]:
    """The radios that any kind of sample names."""
    if isinstance(sample, Range):
        return sample.from_id, sample.to_id
    return radios_of(sample) if isinstance(sample, Stamped) else sample.radios
