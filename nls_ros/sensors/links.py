"""The slow errors of a table of links, for the updates that use ranges' models in their own way."""

from nls_ros.maths.arrays import Floats, Integers
from nls_ros.maths.compiled import helper, leaf
from nls_ros.sensors.range.pairs import AGE, PAIR, PAIR_DRIFT, PRIOR, advance_pair


@helper
def advance_pairs(
    rows: Floats,
    index: Integers,
    covariance: Floats,
    links: Floats,
    time_constant: float,
    learnt: bool,
) -> None:
    """`advance_pair` for each link that has a slow error among the states."""
    for k in range(len(links) - 1, -1, -1):
        if links[k, PAIR] >= 0 and index[int(links[k, PAIR]), PAIR_DRIFT] >= 0:
            advance_pair(rows, index, covariance, links[k], time_constant, learnt)


@leaf
def copy_slow_errors(
    rows: Floats, index: Integers, covariance: Floats, links: Floats, fits: Floats
) -> None:
    """Fill the last four columns of a row for each link, as a `RangeFit` has them."""
    for k in range(len(links)):
        pair = int(links[k, PAIR])
        if pair >= 0 and index[pair, PAIR_DRIFT] >= 0:
            place = index[pair, PAIR_DRIFT]
            fits[k, -4], fits[k, -3] = rows[pair, PAIR_DRIFT], covariance[place, place]
            fits[k, -2], fits[k, -1] = rows[pair, PRIOR], rows[pair, AGE]
