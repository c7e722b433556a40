"""First centers among points: the paper's, with its proof, or those at given places."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import add

import numpy as np

from spark_fair.data.start import Infeasible, Start, broken
from spark_fair.engines.rows import Block
from spark_fair.kernels.leaves import leaves_of
from spark_fair.kernels.nearest import nearest
from spark_fair.paper.approx_fair_center import Prepared
from spark_fair.paper.fair_center import NoSolution, Witnesses
from spark_fair.paper.gonzalez import pad, witnesses_of
from spark_fair.passes.measures import ROUNDING, Goal, reach_of
from spark_fair.passes.shortlist import Shortlist
from spark_fair.proof.checker import Claim, Proof
from spark_fair.proof.points import check_points
from spark_fair.radii.data import PointData


def paper_start(prepared: Prepared, alpha: float) -> Start:
    """Run the paper's algorithm, and have its witnesses checked. Raises Infeasible if they rule out α."""
    data = prepared.data
    last: tuple[Witnesses, Proof | None] | None = None

    def prove(witnesses: Witnesses) -> Proof | None:
        nonlocal last
        if last is None or last[0] is not witnesses:
            last = witnesses, _proof(data, alpha, witnesses)
        return last[1]

    try:
        centers, witnesses = prepared.solve(alpha, prove)
    except NoSolution as failure:
        if _proof(data, alpha, failure.witnesses._replace(cost=np.inf)):
            raise Infeasible from None
        if data.allowance is None:
            raise broken(f"FairCenter finds no centers for alpha={alpha:g}, yet its witnesses prove nothing") from None
        centers, witnesses = prepared.solve(math.inf, prove)  # the witnesses may be outliers
    with data.blocks.stages.stage("prove"):
        proof = prove(witnesses) or _proof(data, alpha, witnesses._replace(cost=0.0))
    assert proof is not None
    return Start(centers, proof, scale=2 * witnesses.cost)


def rough_start(data: PointData, build_net: Callable[[float], None]) -> Start | None:
    """Return Gonzalez's centers for the working set. Their witnesses are checked in the passes that build the net.

    Returns None if they cost nothing, or if the paper has no use for them.
    """
    if data.working.estimator.is_exact or data.working.sites is not None:
        return None
    witnesses = witnesses_of(data, *pad(data, np.empty(0, np.int64), np.ones(len(data.working))))
    if not witnesses.cost:
        return None
    scale = 2 * witnesses.cost
    with data.blocks.stages.stage("net"):
        proof, _ = data.blocks.together(partial(_proof, data, math.inf, witnesses), partial(build_net, scale))
    proof = proof or _proof(data, math.inf, witnesses._replace(cost=0.0))
    assert proof is not None
    return Start(witnesses.rows[:-1], proof, scale, is_rough=True)


def centers_near(data: PointData, places: np.ndarray, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
    """Return a full set of centers at or near the embedded `places`, and those of them that are exactly in place."""
    space = data.working.space
    to_fixed = nearest(space, leaves_of(space, places), data.fixed, np.zeros(len(data.fixed)))[1]
    places = places[to_fixed > 0]
    if not len(places):
        sites = np.empty(0, np.int64)
        gaps = np.empty(0)
    elif data.working.sites is not None:
        sites, gaps = data.working.sites.nearest(leaves_of(space, places))
        sites = sites[np.argsort(gaps, kind="stable")]
        gaps = np.sort(gaps)
    elif len(sites := _held_rows(data, places)) == len(places):  # This spares a pass.
        gaps = np.zeros(len(sites))
    else:
        closest = data.blocks.fold(partial(_closest_rows, places), add)
        firsts = _first_mentions(closest.cell)
        sites = data.working.add(closest.rows)[firsts]
        gaps = closest.score[firsts]
    distinct = sites[_first_mentions(sites)]
    centers, _ = pad(data, distinct[: data.free], reach_of(data.working.low, *goal))
    return centers, sites[gaps == 0]


def _proof(data: PointData, alpha: float, witnesses: Witnesses) -> Proof | None:
    """Price each witness at 1. The triangle inequality, which keeps them apart, holds only up to rounding."""
    rows = replace(data.working.rows[witnesses.rows], radius=witnesses.radii * (1 + ROUNDING / 2))
    return check_points(data, Claim(rows, np.ones(len(rows)), alpha, witnesses.cost * (1 - ROUNDING)), data.free)


def _held_rows(data: PointData, places: np.ndarray) -> np.ndarray:
    """Return a row of the working set for each of the `places` at which it has one."""
    place, gaps = data.working.nearest(places)
    rows = np.flatnonzero(gaps == 0)
    return rows[np.unique(place[rows], return_index=True)[1]]


def _first_mentions(values: np.ndarray) -> np.ndarray:
    return np.sort(np.unique(values, return_index=True)[1])


def _closest_rows(places: np.ndarray, block: Block) -> Shortlist:
    """List the row that is nearest to each place, among the rows that have it as their nearest place."""
    cluster, served = nearest(block.geometry.space, block.leaves(), places, np.zeros(len(places)))
    least = np.full(len(places), np.inf)
    np.minimum.at(least, cluster, served)
    rows = np.flatnonzero(served == least[cluster])
    return Shortlist.of(block.rows, rows, -served[rows], len(places), cluster[rows])
