"""Why a sample or a message was not used, and how much that matters."""

from collections import Counter
from collections.abc import Mapping
from enum import Enum
from typing import NamedTuple, TypeVar

from nls_ros.swarm.stamps import Burst, Exchange, GlobalTime, Overheard

Checked = TypeVar("Checked")


class Severity(Enum):
    EXPECTED = 0  # A healthy swarm has such drops too, or another fault names their cause.
    UNUSABLE = 1  # A fault if it befalls many samples
    INVALID = 2  # No sound driver or peer ever gives such a sample.


class Remedy:
    """The advice that several causes share."""

    SAME_SETTINGS = "Give every robot the same swarm file, settings and version of nls_ros."
    OWN_DOMAIN = "Give every robot the same swarm file, or other swarms another ROS_DOMAIN_ID."
    SURVEY = "Give the anchor a position, or find it with `nls survey`."
    LESS_DELAY = "Stamp with the host's clock, and shorten the delay or raise agent.late_window."
    HOST_CLOCK = "Stamp with the host's clock."
    ONCE = "Give each sample once, with a stamp of its own."
    LOWER_RATE = "Lower the sender's rate."
    MAP_FRAME = "Publish it in the frame that the parameter map_frame names."
    FASTER_LINK = "Shorten the link's delay, or raise that setting."
    STAMP_AT_ONCE = "Stamp each sample as it is read, or use a 40-bit counter."
    PROTOCOL = "Check ranging.protocol and ranging.counter_bits."
    CHECK_PEERS = "Check the version and the health of the other nodes."


class Drop(NamedTuple):
    """One cause for which samples are dropped. Causes are a fixed set, so their counts stay few."""

    text: str  # Users see it.
    severity: Severity
    remedy: str = ""  # By default that of the kind of fault
    subject: str = ""  # The kind of sample with which the text begins, if several kinds share it

    def of(self, subject: str) -> "Drop":
        """This cause, said of one kind of sample: "is a repeat" becomes "range is a repeat"."""
        return Drop(f"{subject} {self.text}", self.severity, self.remedy, subject)


class Dropped(ValueError):
    """Raised where a sample or a message is found unfit, and caught where drops are counted."""

    def __init__(self, drop: Drop) -> None:
        super().__init__(drop.text)
        self.drop = drop


def valid(checked: Checked | Drop) -> Checked:
    """The result of a check, unless that is a `Drop`, which is raised."""
    if isinstance(checked, Drop):
        raise Dropped(checked)
    return checked


def expected(text: str) -> Drop:
    return Drop(text, Severity.EXPECTED)


def unusable(text: str, remedy: str = "") -> Drop:
    return Drop(text, Severity.UNUSABLE, remedy)


def invalid(text: str, remedy: str = "") -> Drop:
    return Drop(text, Severity.INVALID, remedy)


def malformed(text: str) -> Drop:
    """A peer's message that no sound node sends."""
    return invalid(text, Remedy.CHECK_PEERS)


def by_text(counts: Mapping[Drop, int]) -> Counter[str]:
    """Counts of drops as users see them."""
    texts = Counter[str]()
    for drop, count in counts.items():
        texts[drop.text] += count
    return texts


MOTION = "motion reading"  # The subject of drops from an IMU or odometry
# Likewise, by the type of raw stamps
STAMPS = {Exchange: "exchange", Burst: "burst", Overheard: "overheard", GlobalTime: "global time"}

# Of any kind of sample
LATE = unusable("is older than the late window", Remedy.LESS_DELAY)
EARLY = unusable("is stamped in the future", Remedy.HOST_CLOCK)
REPEAT = unusable("is a repeat", Remedy.ONCE)
FLOOD = invalid("is part of a flood", Remedy.LOWER_RATE)
NOT_FINITE = invalid("is not finite")
INVALID_SIGMA = invalid("has an invalid sigma")
UNKNOWN_RADIO = expected("names an unknown radio")

# Of several estimators
TOO_MANY_RANGES = unusable("too many ranges in one step", Remedy.LOWER_RATE)
RANGE_WITHOUT_BELIEF = expected("range to a robot that sent no belief")
STAMPS_WITHOUT_BELIEF = expected("overheard stamps are of a robot with no usable belief")

# Of any kind of peer message
OTHER_SWARM_FILE = invalid("message from a robot with another swarm file", Remedy.SAME_SETTINGS)
CLOCK_AHEAD = expected("message from a robot whose clock is ahead")
UNKNOWN_ROBOT = invalid("message names an unknown robot", Remedy.OWN_DOMAIN)
WRONG_SIZE = malformed("message of the wrong size")
BELIEF_WRONG_SIZE = malformed("belief of the wrong size for its robot")
BELIEF_NOT_FINITE = malformed("belief is not finite")
BELIEF_NOT_UNIT = malformed("belief's orientation is not a unit quaternion")
BELIEF_NOT_POSITIVE = malformed("belief's covariance is not positive definite")
INVALID_READING = malformed("report has an invalid reading")
UNLISTED_RADIO = malformed("report names an unknown radio")
