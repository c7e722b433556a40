"""All the verdicts on the plans of one result, from one read of its input."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_fair.api.job import Job
from spark_fair.pipeline.loading import load
from spark_fair.tables.frames.table import Table
from spark_fair.verification.claims import Finding, Stated, VerifyResult
from spark_fair.verification.evidence import Evidence
from spark_fair.verification.figures import Recount
from spark_fair.verification.proofs import proof_findings


def verdicts(job: Job, plans: Sequence[Stated], assignments: Table | None) -> VerifyResult:
    """Check the plans against the input of `job`, which has the settings and the lists of places of their run."""
    findings: list[Finding] = []
    fixed_count = 0 if job.siting.fixed is None else len(job.siting.fixed.points)
    with load(job.inputs.table, job.inputs.columns, job.settings, job.stages) as loaded:
        evidence = None
        settings = job.settings
        for stated in plans:
            k = int(stated.number("k"))
            if evidence is None or k != settings.k:  # the blocks hold the radii for one k at a time
                settings = replace(settings, k=k)
                evidence = Evidence.of(loaded, settings, job.siting)
            with job.stages.stage("verify"):
                found = [
                    *_scaling(stated, evidence),
                    *Recount(stated, job, settings, evidence, assignments).findings(),
                    *proof_findings(stated, evidence, settings, fixed_count),
                ]
            findings += [Finding(stated.label + name, bool(holds), detail) for name, holds, detail in found]
    return VerifyResult(tuple(findings))


def _scaling(stated: Stated, evidence: Evidence) -> list[Finding]:
    """Check that the model measures distances as the settings say."""
    ours = evidence.loaded.geometry
    theirs = stated.model.geometry
    holds = (ours.metric, ours.scale) == (theirs.metric, theirs.scale)
    if holds and ours.spread is not None and theirs.spread is not None:
        holds = np.allclose(ours.spread, theirs.spread, rtol=1e-9, atol=0)
    return [Finding("metric", holds, f"the model measures {ours.metric} distances, with the scaling {ours.scale}.")]
