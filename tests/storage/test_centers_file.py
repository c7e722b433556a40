import csv
import io

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_fair.settings import Columns
from spark_fair.storage.centers_file import guarded, places_frame, to_csv


def cells(points, columns, ids=()):
    ours = {"cluster": range(len(points))}, {"cluster_rows": 1}
    text = to_csv(places_frame(ours[0], np.array(points, float), columns, ids, ours[1]))
    return list(csv.reader(io.StringIO(text, newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+1", "@SUM(A1)", " =1", "\t1", "\r=1", '=HYPERLINK("a","b")'])
def test_a_formula_becomes_text_in_a_cell_and_in_the_header(text):
    assert cells([[1]], Columns(("x",), id="id"), [text])[1][1] == f"'{text}"
    assert cells([[1]], Columns((text,)))[0][1] == f"'{text}"


@pytest.mark.parametrize("text", ["007", "NA", "-5", "a=b", 'a,"b"', "a\nb", "a\r=1", "Zwönitz", None])
def test_other_ids_come_back_unchanged(text):
    rows = cells([[-1], [2]], Columns(("x",), id="id"), [text, "b"])
    assert rows[1:] == [["0", text or "", "-1.0", "1"], ["1", "b", "2.0", "1"]]


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_coordinates_keep_every_bit(value):
    assert float(cells([[value]], Columns(("x",)))[1][1]) == value


@pytest.mark.parametrize(
    ("columns", "header"),
    [
        (Columns(("v",)), ["v_0", "v_1"]),
        (Columns(("x", "y"), id="x"), ["x", "y"]),
        (Columns(("cluster_rows", "input_cluster"), id="Cluster"), ["input_Cluster", "input_cluster_rows"]),
    ],
)
def test_no_column_takes_the_name_of_another(columns, header):
    written = cells([[1, 2]], columns, ["a"])[0]
    assert written[:3] == ["cluster", *header]
    assert len({name.lower() for name in written}) == len(written)


@given(st.text("=+-@＝'1.e \t\n\x0b\xa0\u2003a", min_size=1, max_size=4))
def test_a_large_table_is_guarded_as_a_small_one_is(text):
    assert guarded(pa.array([text])).to_pylist() == [cells([[0]], Columns(("x",), id="id"), [text])[1][1]]
