"""Tables of how each sensor's samples fared. Sensors are known only by their names."""

from collections.abc import Sequence
from statistics import fmean
from xml.etree.ElementTree import Element

from nls_ros.agent.health.statistics import LINK
from nls_ros.analysis.report.curves import Evidence
from nls_ros.analysis.report.figures import written
from nls_ros.analysis.report.markup import Content, card, named, section, table
from nls_ros.swarm.estimate import Source

_COUNTS = ("received", "rejected", "fused", "outliers")


def sensors(evidence: Evidence) -> Element | None:
    """The section on sensors: totals over all robots, then each shown robot's fit."""
    tracks = evidence.run.tracks
    pooled: dict[str, list[Source]] = {}
    for track in tracks.values():
        for name, source in track.sources.items():
            if not name.startswith(LINK):
                pooled.setdefault(name, []).append(source)
    if not pooled:
        return None
    names = sorted(pooled)
    fused = [name for name in names if any(source.fused for source in pooled[name])]
    totals = table(
        ["Sensor", *map(str.capitalize, _COUNTS), "Recent NIS"],
        ([name, *_totals(pooled[name])] for name in names),
    )
    fits: list[list[Content]] = [
        [named(robot, f"c{place}"), *(_fit(tracks[robot].sources.get(name)) for name in fused)]
        for place, robot in enumerate(evidence.shown)
    ]
    title = "Each robot: recent NIS, and the share of outliers"
    return section(
        "Sensors",
        "Samples are rejected on arrival, and outliers are found when fused. NIS is the mean "
        "squared innovation, in sigmas, of about the last 50: 1 is honest, more is overconfident.",
        card("All robots together", totals, classes="full"),
        card(title, table(["Robot", *fused], fits), classes="full") if fused else None,
    )


def _totals(sources: Sequence[Source]) -> list[str]:
    """Sum the counts, and average the NIS over the robots that fused anything."""
    received, rejected, fused, outliers = (
        sum(getattr(source, count) for source in sources) for count in _COUNTS
    )
    # Some names count only arrivals, and some only updates. A dash marks the uncounted half.
    arrivals = (received, rejected) if received else (None, None)
    nis = [source.recent_nis for source in sources if source.fused]
    updates = (fused, outliers, fmean(nis)) if fused else (None, None, None)
    return [written(value) for value in (*arrivals, *updates)]


def _fit(source: Source | None) -> str:
    if source is None or not source.fused:
        return written(None)
    return f"{written(source.recent_nis)} ({source.outliers / source.fused:.1%})"
