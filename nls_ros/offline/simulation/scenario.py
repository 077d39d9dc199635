"""The scenario file: a world to simulate. docs/reference/scenarios.md explains the keys."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Optional

import numpy as np

from nls_ros.maths.arrays import Floats, Vector
from nls_ros.offline.replay.channel import Air, Bursts, Channel, Partition
from nls_ros.offline.simulation.errors import Errors, is_among
from nls_ros.swarm.config import MOTION_SENSORS, Swarm
from nls_ros.swarm.document import Document, Key
from nls_ros.swarm.errors import InputError, suggest
from nls_ros.swarm.file import build_swarm, check_format, parse_override
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.schema import Section, keys_of, number, to_data, validate

_NAMED = Path(__file__).parent / "scenarios"
_MOST_ROBOTS = 10000
_MOST_ON_GRID = 1000
_OF_BOTH = ("swarm", "scheduler")  # The radios must know what the robots do.


class Rates(Section, frozen=True):
    """In Hz, for each robot. A motion sensor serves the robots that it drives or that carry it."""

    imu: float = number(100.0, 0, 2000)
    odometry: float = number(50.0, 0, 2000)
    pose: float = number(30.0, 0, 2000)
    ranges: float = number(20.0, 0, 2000)
    height: float = number(0.0, 0, 2000)
    fix: float = number(0.0, 0, 2000)
    pressure: float = number(0.0, 0, 2000)
    heading: float = number(0.0, 0, 2000)
    bearings: float = number(0.0, 0, 2000)
    tdoa: float = number(0.0, 0, 2000)
    global_time: float = number(0.0, 0, 2000)
    broadcasts: float = number(0.0, 0, 2000)


class Carried(Section, frozen=True):
    """The robots that have each motion sensor beside the one that drives. A name may have a `*`."""

    imu: tuple[str, ...] = ()
    odometry: tuple[str, ...] = ()
    pose: tuple[str, ...] = ()


class Outage(Section, frozen=True):
    radio: str
    start: float = number(0.0, 0, 86400)  # s
    end: float = number(86400.0, 0, 86400)  # s
    reboots: bool = False


class Uwb(Section, frozen=True):
    mode: Literal["ranges", "exchanges", "bursts", "broadcasts"] = "ranges"
    links: Literal["random", "all", "anchors", "nearest"] = "random"
    nearest: int = number(5, 1, 256)
    tdoa: Literal["chain", "reference"] = "chain"
    anchored: tuple[str, ...] = ("*",)  # The robots that reach anchors
    together: bool = False
    listen: bool = False
    packets: tuple[int, int] = (10, 10)
    spacing: float = number(1e-3, 1e-5, 0.1)  # s
    host_jitter: float = number(0.0, 0, 10)  # s
    steady: bool = False
    clock_step: float = number(0.0, 0, 10)  # s
    global_sigma: float = number(10.0, 1e-3, 1e6)  # ns
    outages: tuple[Outage, ...] = ()
    air_time: float = number(0.003, 0, 10)  # s, of one range
    energy: float = number(1.7e-4, 0, 1e3)  # J, likewise


class BearingKeys(Section, frozen=True):
    to: Literal["all", "anchors", "robots"] = "all"
    elevation: bool = True


class Drag(Section, frozen=True):
    """The defaults are those of Win et al., V-A."""

    step: float = number(0.05, 1e-3, 1)  # s, for which a push and a turn last
    acceleration: float = number(4.0, 0, 1e2)  # m/s², the pushes' deviation on each axis
    turn_rate: float = number(0.5, 0, 1e1)  # rad/s, likewise
    coefficient: float = number(0.2, 0, 1)  # 1/m


class ChannelKeys(Section, frozen=True):
    """The arguments of a `Channel`, but for its seed."""

    loss: float = number(0.0, 0, 1)
    delay: float = number(0.0, 0, 60)  # s
    link: Literal["shared", "ranging"] = "shared"
    bursts: Optional[Bursts] = None
    partitions: tuple[Partition, ...] = ()
    air: Optional[Air] = None


class Wall(Section, frozen=True):
    start: tuple[float, float]  # m, on the floor
    end: tuple[float, float]
    height: float = number(2.5, 0.01, 1e3)  # m
    thickness: float = number(0.2, 0.01, 1e2)  # m
    loss: float = number(0.5, 0, 1)  # The share of ranges through it that fail
    permittivity: float = number(6.0, 1, 100)  # Relative; concrete's
    detour: float = number(1.0, 0, 1e3)  # m; the mean that a reflected path adds


class GazeboKeys(Section, frozen=True):
    """What only a flight in Gazebo reads."""

    origin: Vector = (0.0, 0.0, 0.0)  # m; the corner of the hall's floor
    walls: tuple[Wall, ...] = ()


class World(Section, frozen=True):
    """All of a scenario file but its swarm."""

    format: int
    duration: float = number(30.0, 0.1, 86400)  # s
    settling_time: float = number(5.0, 0, 86400)  # s
    count: Optional[int] = number(None, 1, _MOST_ROBOTS)
    counts: tuple[int, ...] = ()  # Of each listed robot
    path: Literal["formation", "roam", "model", "drag"] = "roam"
    hall: Vector = (12.0, 12.0, 4.0)  # m, from the origin
    # Copies of the hall, with its anchors and robots, along x and y
    tiles: tuple[int, int] = (1, 1)
    grid: tuple[int, int, int] = (0, 0, 0)  # Anchors along each side of the hall
    drag: Drag = Drag()
    starts: tuple[Vector, ...] = ()  # m
    scatter: tuple[Vector, ...] = ()  # m; two opposite corners of the box in which robots start
    speed: float = number(1.0, 0.01, 100)  # m/s
    rest: float = number(2.0, 0, 86400)  # s, before anything moves
    priors: bool = True
    headings: bool = True  # Whether the priors have a yaw
    prior_errors: Literal["normal", "uniform"] = "normal"
    carried: Carried = Carried()
    rovers: tuple[str, ...] = ()  # The robots that stay level on the floor, named likewise
    rates: Rates = Rates()
    uwb: Uwb = Uwb()
    bearings: BearingKeys = BearingKeys()
    channel: ChannelKeys = ChannelKeys()
    radio_range: float = number(100.0, 0, 1e5)  # m
    fix_sigma: float = number(0.1, 1e-6, 1e3)  # m
    outlier_share: float = number(0.0, 0, 1)
    outlier_mean: float = number(2.0, 0, 1e3)  # m
    noise_scale: float = number(1.0, 0, 100)
    errors: Errors = Errors()
    gazebo: GazeboKeys = GazeboKeys()

    @property
    def error_size(self) -> float:
        """The factor on all of `errors`."""
        return self.errors.size * self.noise_scale

    def times(self, rate: float, phase: float = 0.0) -> Floats:
        """Sample times, on whole microseconds as a log keeps them."""
        count = int(self.duration * rate - phase) + 1
        return ((np.arange(count) + phase) / rate).round(6)

    @property
    def corners(self) -> list[Vector]:
        """Where each copy of the hall begins."""
        (across, along), (width, depth, _) = self.tiles, self.hall
        return [(i * width, j * depth, 0.0) for j in range(along) for i in range(across)]


@dataclass(frozen=True)
class Scenario:
    """A world, a swarm whose stated noise the sensors have, and what robots are told instead."""

    name: str
    world: World
    swarm: Swarm
    overrides: tuple[str, ...] = ()

    @property
    def is_scheduled(self) -> bool:
        return self.swarm.scheduler.activation != "none"

    def channel(self, on_top: Channel | None = None) -> Channel:
        """The scenario's own channel, with the faults and the seed of another."""
        keys = {key: getattr(self.world.channel, key) for key in keys_of(ChannelKeys)}
        return (on_top or Channel()).on_top_of(Channel(**keys))


def scenario_names() -> list[str]:
    return sorted(path.stem for path in _NAMED.glob("*.yaml"))


def load_scenario(name: str | Path, overrides: Sequence[str] = ()) -> Scenario:
    """Read a named scenario or a scenario file.

    Each override is KEY=VALUE. A scenario's key changes the world. `swarm.KEY` changes the sensors
    and the robots' swarm file alike; a plain key of the swarm file changes only the latter,
    but for the scheduler's.
    """
    names = scenario_names()
    path = _NAMED / f"{name}.yaml" if str(name) in names else Path(name)
    if not path.is_file():
        raise InputError(f"{name}: no such scenario or file; {suggest(str(name), names)}")
    document = Document.read(path)
    check_format(document)
    of_sensors, of_robots = [], []
    for override in overrides:
        words, value, place = parse_override(override)
        if words[0] in keys_of(World):
            document.put(tuple(words), value, place)
        elif words[0] in _OF_BOTH:
            of_sensors.append(override.removeprefix("swarm."))
        else:
            of_robots.append(override)
    data = document.data.pop("swarm", None)
    world = validate(World, document)
    inner = _swarm_document(data, document, path.parent)
    if min(world.hall) <= 0:
        raise document.error(("hall",), "each side must be longer than 0")
    for key, cause in world.errors.faults():
        raise document.error(("errors", *key), cause)
    if world.scatter and (len(world.scatter) != 2 or world.starts or world.path != "model"):
        cause = "expected two corners, with 'path: model' and no starts"
        raise document.error(("scatter",), cause)
    if world.counts and (world.count or min(world.counts) < 0 or not any(world.counts)):
        raise document.error(("counts",), "expected whole numbers from 0 up, and no count as well")
    in_a_hall = world.count or sum(world.counts) or 1
    if min(world.tiles) < 1 or math.prod(world.tiles) * in_a_hall > _MOST_ROBOTS:
        cause = f"expected whole numbers from 1 up, that make at most {_MOST_ROBOTS} robots"
        raise document.error(("counts" if in_a_hall > _MOST_ROBOTS else "tiles",), cause)
    if any(world.grid):
        if min(world.grid) < 1 or math.prod(world.grid) > _MOST_ON_GRID:
            cause = f"expected whole numbers from 1 up, that make at most {_MOST_ON_GRID} anchors"
            raise document.error(("grid",), cause)
        _add_grid(inner, world)
    swarm = build_swarm(_multiply(inner, world), of_sensors)
    for index, anchor in enumerate(swarm.anchors):
        if anchor.position is None:
            raise inner.error(("anchors", index), "a simulated anchor needs a position")
    swarm = _tile_anchors(swarm, world)
    _check_radios(world, swarm, document)
    _check_names(world, swarm, document)
    return Scenario(path.stem, world, swarm, tuple(of_robots))


def _swarm_document(data: Any, scenario: Document, folder: Path) -> Document:
    """A scenario's `swarm` has the keys of a swarm file, or names one."""
    if isinstance(data, str) and (folder / data).is_file():
        check_format(named := Document.read(folder / data))
        return named
    if not isinstance(data, dict):
        cause = f"expected the keys of a swarm file, or the name of one in {folder.absolute()}"
        raise scenario.error(("swarm",), cause)
    places = {key[1:]: place for key, place in scenario.places.items() if key[:1] == ("swarm",)}
    return Document(scenario.source, {"format": scenario.data["format"]} | data, places)


def _check_radios(world: World, swarm: Swarm, document: Document) -> None:
    uwb, ids = world.uwb, Roster(swarm).radios
    if world.starts and len(world.starts) * len(world.corners) < len(swarm.robots):
        raise document.error(("starts",), "expected a place for each robot of a hall")
    if not all(1 <= count <= 256 for count in uwb.packets):
        raise document.error(("uwb", "packets"), "expected 1 to 256 each way")
    if uwb.listen and uwb.mode != "exchanges":
        raise document.error(("uwb", "listen"), "it needs 'mode: exchanges'")
    for key in ("global_time", "broadcasts"):
        if getattr(world.rates, key) and uwb.mode == "ranges":
            raise document.error(("rates", key), "it needs a uwb.mode with raw stamps")
    if swarm.scheduler.activation != "none" and uwb.mode != "ranges":
        raise document.error(("uwb", "mode"), "radios that obey a scheduler give ranges only")
    for key in ("bearings", "tdoa"):
        if getattr(world.rates, key) and swarm.scheduler.activation != "none":
            raise document.error(("rates", key), "radios that obey a scheduler give ranges only")
    if world.rates.tdoa and len(swarm.anchors) < 2:
        raise document.error(("rates", "tdoa"), "it needs two anchors or more")
    for index, outage in enumerate(uwb.outages):
        if outage.radio not in ids:
            cause = f"no radio has the id '{outage.radio}'; {suggest(outage.radio, ids)}"
            raise document.error(("uwb", "outages", index), cause)


def _check_names(world: World, swarm: Swarm, document: Document) -> None:
    lists: dict[Key, tuple[str, ...]] = {
        ("rovers",): world.rovers,
        ("uwb", "anchored"): world.uwb.anchored,
    }
    lists |= {("carried", name): getattr(world.carried, name) for name in MOTION_SENSORS}
    names = [robot.name for robot in swarm.robots]
    for key, patterns in lists.items():
        for index, pattern in enumerate(patterns):
            if not any(is_among(name, [pattern]) for name in names):
                cause = f"no robot is named '{pattern}'; {suggest(pattern, names)}"
                raise document.error((*key, index), cause)


def _add_grid(swarm: Document, world: World) -> None:
    """Evenly from wall to wall, or in the middle where there is one."""
    sides = [
        np.linspace(0, side, count).tolist() if count > 1 else [side / 2]
        for side, count in zip(world.hall, world.grid, strict=True)
    ]
    places = enumerate(itertools.product(*sides))
    listed = swarm.data.get("anchors") or []
    if isinstance(listed, list):
        swarm.data["anchors"] = listed + [{"id": f"g{i}", "position": list(p)} for i, p in places]


def _tile_anchors(swarm: Swarm, world: World) -> Swarm:
    """The first hall's anchors keep their ids, and the others' end in their hall's number."""
    if len(world.corners) == 1:
        return swarm
    anchors = []
    for (tile, corner), anchor in itertools.product(enumerate(world.corners), swarm.anchors):
        name = f"{anchor.id}_{tile}" if tile else anchor.id
        position = [a + b for a, b in zip(anchor.position or (), corner, strict=True)]
        anchors.append(to_data(anchor) | {"id": name, "position": position})
    return build_swarm(Document("the tiled swarm", to_data(swarm) | {"anchors": anchors}))


def _multiply(document: Document, world: World) -> Document:
    """Make each hall's robots from the listed ones, numbering names and radio ids."""
    if world.count is None and not world.counts and len(world.corners) == 1:
        return document
    build_swarm(document)  # Reports a fault in the listed robots, at its own line.
    kinds: list[dict[str, Any]] = document.data["robots"]
    if world.counts:
        if len(world.counts) != len(kinds):
            cause = f"counts has {len(world.counts)} numbers, not one each"
            raise document.error(("robots",), cause)
        kinds = [k for k, count in zip(kinds, world.counts, strict=True) for _ in range(count)]
    robots = []
    for serial in range((world.count or len(kinds)) * len(world.corners)):
        kind = kinds[serial % len(kinds)]
        radios = [radio | {"id": f"{radio['id']}{serial}"} for radio in kind["radios"]]
        robots.append(kind | {"name": f"{kind['name']}{serial}", "radios": radios})
    return Document(document.source, document.data | {"robots": robots}, document.places)
