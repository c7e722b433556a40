"""All the verdicts on the plans of one result, from one read of its input."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from spark_fair.assignment import keys_of
from spark_fair.inputs.job import Job
from spark_fair.inputs.loading import Loaded, load
from spark_fair.inputs.roads.road_table import routing_of
from spark_fair.model import Model
from spark_fair.settings import Settings
from spark_fair.verification.claims import SAME, Finding, Stated, Verdict, reading_summary, unless
from spark_fair.verification.differences import is_same
from spark_fair.verification.evidence import Evidence
from spark_fair.verification.figures import audited_findings, figure_findings
from spark_fair.verification.goals import goal_findings
from spark_fair.verification.proofs import proof_findings
from spark_fair.verification.recount import Recount


def verdicts(job: Job, plans: Sequence[Stated], on_files: Callable[[Recount], Iterable[Verdict]]) -> Iterator[Verdict]:
    """Check the plans against the input of `job`, which has the settings and the lists of places of their run.

    `on_files` checks the files of a plan that has a folder.
    """
    with load(job.inputs.table, job.inputs.columns, job.settings, job.context.stages) as loaded:
        evidence = None
        settings = job.settings
        for stated in plans:
            k = stated.figures["k"]
            if evidence is None or k != settings.k:  # the blocks hold the radii for one k at a time
                settings = replace(settings, k=k)
                evidence = Evidence(loaded, settings, job)
            recount = Recount(stated, job, settings, evidence)
            with job.context.stages.stage("verify"):
                found = list(_on_plan(recount, on_files))
            yield from (each._replace(name=stated.label + each.name) for each in found)

        # This gives the blocks other radii, and so comes last.
        unsited = replace(job, siting=replace(job.siting, sites=None))
        without_sites = lru_cache(1)(lambda k: Evidence(loaded, replace(settings, k=k), unsited))
        for stated in filter(partial(_suits, loaded, settings), plans):
            with job.context.stages.stage("verify"), reading_summary():
                found = list(audited_findings(stated, job, partial(without_sites, stated.figures["k"])))
            yield from (each._replace(name=stated.label + each.name) for each in found)


def _suits(loaded: Loaded, settings: Settings, stated: Stated) -> bool:
    """Tell whether the stated centers are of the kind of the rows."""
    if not stated.model.has_coordinates:
        return settings.metric == "precomputed"
    return settings.metric != "precomputed" and stated.model.centers.shape[1] == loaded.counts.width


def _on_plan(recount: Recount, on_files: Callable[[Recount], Iterable[Verdict]]) -> Iterator[Verdict]:
    stated = recount.stated
    if not _suits(recount.evidence.loaded, recount.settings, stated):
        yield Finding("model", False, "its centers are of another kind than the rows.")
        return
    with reading_summary():
        yield _model(recount)
        yield from figure_findings(recount)
        yield from goal_findings(stated, recount.settings)
        yield from proof_findings(stated, recount.evidence, recount.settings, len(recount.fixed_clusters))
        if stated.folder is not None:
            yield from on_files(recount)


def _is_routed_alike(model: Model, loaded: Loaded, centers: np.ndarray) -> bool:
    """Tell whether the model says of the roads, if there are any, what the input does."""
    ours = routing_of(loaded.table, centers)
    theirs = model.routing
    if ours is None or theirs is None:
        return ours is theirs
    is_read_alike = (ours.travel, ours.features) == (theirs.travel, theirs.features)
    return is_read_alike and np.array_equal(ours.places, theirs.places)


def _model(recount: Recount) -> Finding:
    """Check that the model reads and measures as the settings say, and that its centers stand where they may."""
    stated = recount.stated
    model = stated.model
    loaded = recount.evidence.loaded
    ours = loaded.geometry
    theirs = model.geometry
    is_scaled_alike = ours.scale == theirs.scale
    if ours.spread is not None and theirs.spread is not None:
        is_scaled_alike = np.allclose(ours.spread, theirs.spread, rtol=SAME, atol=0) and np.allclose(
            (np.asarray(ours.mean) - np.asarray(theirs.mean)) / ours.spread, 0, atol=np.sqrt(SAME)
        )
    plane = loaded.table.plane(loaded.columns) if model.has_coordinates else None
    centers = recount.evidence.problem.stored_in(model)
    fixed = recount.job.siting.fixed
    strays = int((~recount.evidence.problem.are_sites(centers)).sum())
    faults = {
        f"it does not measure {ours.metric} distances with the scaling {ours.scale}": ours.metric != theirs.metric
        or not is_scaled_alike,
        "it reads other columns": model.features != loaded.columns.features
        or (not model.has_coordinates and model.id_column != loaded.columns.id),
        "it has another CRS": not stated.is_early and model.crs != (plane and plane.plane),
        "it has another alpha": not stated.is_early and (model.alpha or np.inf) != stated.number("alpha"),
        f"it has {len(centers):,} centers, and k is {recount.settings.k:,}": len(centers) > recount.settings.k,
        "it lists a center twice": len(np.unique(keys_of(centers))) < len(centers),
        f"{strays:,} of its centers stand where none may": strays,
        "it has another mode, or its centers lie elsewhere": not _is_routed_alike(model, loaded, centers),
        "a fixed center is missing": fixed is not None and len(recount.fixed_clusters) < len(fixed.distinct()),
        "it has another cost": model.cost is not None and not is_same(model.cost, recount.solution.cost),
    }
    return unless("model", faults, f"it measures {ours.metric} distances, and its {len(centers):,} centers are sites")
