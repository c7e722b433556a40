"""Stops a fit part of the way, for tests of a single algorithm."""

import numpy as np

from spark_fair.algorithms.paper.choice import prepare
from spark_fair.algorithms.radii.source import Source
from spark_fair.api.arguments import arguments_of
from spark_fair.api.coordinates import Reading
from spark_fair.core.settings import Settings
from spark_fair.core.stages import Stages
from spark_fair.pipeline.loading import load


def loaded(points, weights=None):
    inputs = arguments_of(points, Reading(), weights)
    with load(inputs.table, inputs.columns, Settings(1), Stages()) as data:
        return data


def prepared(points, k, weights=None, **settings):
    data = loaded(points, weights)
    return prepare(
        Source(data.blocks, data.counts, data.geometry, Settings(k, **settings), np.empty((0, points.shape[1])))
    )
