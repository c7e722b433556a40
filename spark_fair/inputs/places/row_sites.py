"""Which site a row lies at. This runs on the executors."""

import numpy as np
import pyarrow as pa

from spark_fair.assignment import keys_of
from spark_fair.inputs.matrix.matrix_decoder import MatrixDecoder
from spark_fair.inputs.roads.road_table import RoadDecoder
from spark_fair.inputs.values import ids
from spark_fair.inputs.values.decoding import Decoder, Numbers
from spark_fair.kernels.pairs import nearest_open


def site_keys(decoder: Decoder, batch: pa.RecordBatch, numbers: Numbers) -> np.ndarray:
    """Return for each valid row the key of a center that stood on it. The id, if any, is the batch's last column.

    Under a table of distances, a row lies at a site if it has that site's id and no site is nearer.
    """
    if not isinstance(decoder, MatrixDecoder):
        return keys_of(numbers.points)
    if isinstance(decoder, RoadDecoder):
        return keys_of(decoder.own_sites(numbers)[:, None])
    if decoder.id_name is None:
        return np.zeros(len(numbers.points), np.uint64)
    assert numbers.matrix is not None
    pairs = numbers.matrix.pairs
    text = ids.as_text(batch.columns[-1]).filter(numbers.valid)
    own_site = ids.places_of(text, decoder.sites, as_numbers=decoder.as_numbers)
    _, least = nearest_open(pairs, np.zeros(len(decoder.sites), np.int64))
    counts = np.diff(pairs.starts)
    is_own = (pairs.sites == np.repeat(own_site, counts)) & (pairs.lengths == np.repeat(least, counts))
    lies_there = np.diff(np.append(0, np.cumsum(is_own))[pairs.starts]) > 0
    return keys_of(np.where(lies_there, own_site, -1)[:, None])
