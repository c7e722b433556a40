import decimal
import math
import pickle

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_fair.errors import InputError
from spark_fair.inputs.values import names, numerals
from spark_fair.inputs.values.decoding import LARGEST, Decoder
from spark_fair.inputs.values.tally import Tally
from spark_fair.settings import Columns

XY, XYW = Columns(("x", "y")), Columns(("x", "y"), "w")
FINITE = st.floats(-LARGEST, LARGEST)


def decode(rows, columns=XY, metric="euclidean"):
    arrays = [pa.array(values) for values in zip(*rows, strict=True)]
    decoder = pickle.loads(pickle.dumps(Decoder(columns, metric)))
    return decoder(pa.record_batch(arrays, names=[f"c{index}" for index in range(len(arrays))]))


@pytest.mark.parametrize(
    ("row", "metric", "reason"),
    [
        ((None, 1, 1), "euclidean", "'x' is null"),
        ((1, math.nan, 1), "euclidean", "'y' is not a number"),
        ((-math.inf, math.nan, 1), "euclidean", "'x' is infinite"),
        ((1e151, 1, 1), "euclidean", "'x' is above 1e150"),
        ((1, 1, -0.5), "euclidean", "'w' is negative in 1 row, such as -0.5"),
        ((1, 1, None), "euclidean", "'w' is null"),
        ((90.5, 1, 1), "haversine", "'x' is not a latitude"),
        ((1, -181, 1), "haversine", "'y' is not a longitude"),
        ((0, 0, 1), "angular", "'x', 'y' is all zeros"),
    ],
)
def test_a_bad_row_is_left_out_and_counted_once(row, metric, reason):
    decoded = decode([(1.0, 2.0, 0.0), row, (90.0, 360.0, 5.0)], XYW, metric)
    assert decoded.valid.tolist() == [True, False, True]
    assert (decoded.points.tolist(), decoded.weights.tolist()) == ([[1, 2], [90, 360]], [0, 5])
    assert list(decoded.tally.invalid.values()) == [1]
    decoded.tally.check("drop")
    with pytest.raises(InputError, match=f"^1 of 3 rows.*{reason}.*on_invalid='drop'"):
        decoded.tally.check("error")


def test_no_usable_row_is_always_an_error():
    with pytest.raises(InputError, match="no rows"):
        Tally().check("drop")
    with pytest.raises(InputError, match=r"None of the 2 rows.*'a'"):
        decode([("a", "1"), ("b", "2")]).tally.check("drop")


@pytest.mark.parametrize("text", ["1d", "3f", "0x10", "1_000", "1 2", "12%", "1e", "--1", "2024-05-01", "1.2.3", "."])
@pytest.mark.parametrize("notation", [".", ",", numerals.PLAIN, numerals.UNDECIDED])
def test_what_only_resembles_a_number_is_none(text, notation):
    assert np.isnan(numerals.parse(pa.array([text]), notation)).all()


def test_text_beyond_the_floats_is_infinite_or_zero():
    assert numerals.parse(pa.array(["1e400", "1e-400", " +1"])).tolist() == [math.inf, 0, 1]


@given(st.lists(FINITE, min_size=1))
def test_text_gives_back_the_very_float_on_the_quick_and_the_careful_path(values):
    texts = [repr(value) for value in values]
    assert numerals.parse(pa.array(texts)).tolist() == values
    assert numerals.parse(pa.array([f" {text} " for text in texts])).tolist() == values
    assert numerals.parse(pa.array([text.replace(".", ",") for text in texts]), ",").tolist() == values


@given(st.decimals(-(10**9), 10**9, places=18))
def test_a_decimal_becomes_the_nearest_float(value):
    assert decode([(value, decimal.Decimal(0))]).points[0, 0] == float(value)


@given(st.lists(st.tuples(FINITE, FINITE, st.floats(-1, 9)), min_size=2), st.randoms())
def test_the_tally_does_not_depend_on_order_or_batches(rows, random):
    shuffled, cut = random.sample(rows, len(rows)), random.randrange(1, len(rows))
    whole, left, right = (decode(part, XYW).tally for part in (rows, shuffled[:cut], shuffled[cut:]))
    assert left + right == right + left + Tally()
    total = left + right
    assert (total.rows, total.invalid, total.fingerprint) == (whole.rows, whole.invalid, whole.fingerprint)


def test_the_fingerprint_tells_small_changes_apart():
    tables = [
        [(1.0, 2.0, 1.0), (3.0, 4.0, 2.0)],
        [(2.0, 1.0, 1.0), (3.0, 4.0, 2.0)],
        [(1.0, 4.0, 1.0), (3.0, 2.0, 2.0)],
        [(1.0, 2.0, 2.0), (3.0, 4.0, 1.0)],
        [(-1.0, -2.0, 1.0), (3.0, 4.0, 2.0)],
        [(math.nextafter(1, 2), 2.0, 1.0), (3.0, 4.0, 2.0)],
        [(1.0, 2.0, 1.0), (3.0, 4.0, 2.0), (0.0, 0.0, 0.0)],
    ]
    assert len({decode(rows, XYW).tally.fingerprint for rows in tables}) == len(tables)


def test_a_vector_column_equals_its_coordinates_as_columns():
    rows = [(1.0, 2.0), (None, 1.0), (3.0, math.inf), (5.0, 6.0)]
    packed = decode([(list(row),) for row in rows] + [(None,), ([],)], Columns(("v",)))
    apart = decode(rows)
    assert packed.points.tolist() == apart.points.tolist()
    assert (packed.tally.fingerprint, packed.tally.width, packed.tally.usable) == (apart.tally.fingerprint, 2, 2)


def test_vectors_of_two_lengths_are_an_error_within_and_across_batches():
    short, long, columns = ([1.0],), ([1.0, 2.0],), Columns(("v",))
    for tally in (decode([short, long], columns).tally, decode([short], columns).tally + decode([long], columns).tally):
        with pytest.raises(InputError, match="some have 1 values and some have 2"):
            tally.check("drop")


def test_a_column_is_found_exactly_first_and_loosely_if_that_is_safe():
    columns = ["Lat", "lat", "Total Population", "Größe", "pm2.5"]
    found = [names.find(name, columns) for name in ("lat", "total_population", "GRO\u0308SSE")]
    assert found == ["lat", "Total Population", "Größe"]
    with pytest.raises(InputError, match="'LAT' names 2 columns"):
        names.find("LAT", columns)
    with pytest.raises(InputError, match="Did you mean 'Total Population'"):
        names.find("population", columns)
    with pytest.raises(InputError, match=r"Did you mean 'pm2\.5'"):
        names.find("pm25", columns)
