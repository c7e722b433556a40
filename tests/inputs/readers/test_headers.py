"""The header is where the named columns are, in CSV files and sheets alike."""

import csv
import io

import openpyxl
import pytest

from spark_fair.errors import DoubtError, InputError
from spark_fair.inputs.readers import csv_text, dispatch
from spark_fair.inputs.readers.source import Named
from tests.inputs.readers.reading import column, numbers

ROWS = [["a", 50.01, 8.01, 1200], ["b", 50.1, 8.1, 2500], ["c", 50.2, 8.2, 800], ["d", 51.01, 9.01, 4100]]
HEAD = ["id", "lat", "lon", "pop"]
NOTES = [["______"], ["1) As of 31 December, 2022"], ["Source:", "the census"]]
# Each form has the lines above the rows, those below them, the name of the weight, and what a sheet merges.
FORMS = {
    "titles as wide as the table": ([["Made", "by", "the", "office"], ["pop"], HEAD], [], "pop", []),
    "a year as a heading": ([["Residents"], ["Unit:", "persons"], [], [*HEAD[:3], 2022]], [], "2022", []),
    "two lines": ([["id", "Place", "", "pop"], ["", "lat", "lon", ""]], [], "pop", ["A1:A2", "B1:C1", "D1:D2"]),
    "a year below its subject": ([[*HEAD[:3], "People"], ["", "", "", 2022]], [], "People 2022", []),
    "units and numbers": ([["Towns"], HEAD, ["", "deg", "deg", "persons"], [1, 2, 3, 4], []], [], "pop", ["A1:D1"]),
    "labels below codes": ([HEAD, ["Name", "Latitude", "Longitude", "Total"]], [], "pop", []),
    "footnotes": ([HEAD], NOTES, "pop", ["A7:D7"]),
    "a note after a gap": ([HEAD], [[], ["Statistics office"]], "pop", []),
}


def as_csv(lines):
    out = io.StringIO()
    csv.writer(out).writerows(lines)
    return out.getvalue()


def check(table, weight, rows=ROWS):
    assert column(table, table.find("id")) == [row[0] for row in rows]
    assert numbers(table, "lat", "lon", weight) == [row[1:] for row in rows]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("is_padded", [False, True])
def test_the_rows_of_a_csv_file(read_local, write, form, is_padded):
    above, below, weight, _ = FORMS[form]
    lines = [[*line, *[""] * (4 - len(line)) * is_padded] for line in above + ROWS + below]
    check(read_local(write(as_csv(lines)), named=Named(("id", "lat", "lon", weight))), weight)


@pytest.mark.parametrize("form", FORMS)
def test_the_rows_of_a_sheet(read_local, tmp_path, form):
    above, below, weight, merged = FORMS[form]
    book = openpyxl.Workbook()
    for line in above + ROWS + below:
        book.active.append(line)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(tmp_path / "in.xlsx")
    check(read_local(tmp_path / "in.xlsx", named=Named(("id", "lat", "lon", weight))), weight)


@pytest.mark.spark
def test_spark_leaves_out_the_same_lines_of_a_large_file(read_spark, write, monkeypatch):
    monkeypatch.setattr(dispatch, "SAMPLE_BYTES", 512)
    monkeypatch.setattr(csv_text, "LEAST_SAMPLE", 512)
    above = [["Towns"], *FORMS["two lines"][0], [1, 2, 3, 4]]
    check(read_spark(write(as_csv(above + ROWS * 50 + NOTES)), named=Named(tuple(HEAD))), "pop", ROWS * 50)


def test_the_columns_below_a_banner_keep_their_own_headings(read_local, write):
    table = read_local(write("From,To,\n,101,102\n101,0,5\n102,5,0\n"), named=Named(("From",), distances=None))
    assert (table.columns, table.count()) == (["From", "101", "102"], 2)


def test_a_heading_over_two_columns_names_neither(read_local, write):
    path = write("id,People,\n,men,women\na,1,2\nb,3,4\n")
    with pytest.raises(InputError, match="People men"):
        numbers(read_local(path, named=Named(("id", "People"))), "People")
    assert numbers(read_local(path, named=Named(("id", "People women"))), "People women") == [[2], [4]]


@pytest.mark.parametrize(
    "text",
    [
        "code,north,east\nID,44.1,-114.2\nWY,43.2,-107.1\nMT,46.9,-110.3\n",
        "state\nAL\nID\nWY\n",
        "name,x,y\na,unknown,unknown\nb,1.5,2\nc,3,4\n",
        "name,x,y\na,1,2\nb,3,4\nc,,\n",
        "x,y,z\n1,2,3\n4.5,5,6\n7,8,9.5\n",
        "name,x,y,z\na,1,2,3\nb,4.5,5.5,6.5\nc,7.5,8.5,9.5\n",
        "name\na\nb\n\nc\n",
        "id,x,y,w\n1,2,3,4\n2,2.5,4.5,1\n3,4.5,1.5,2\n",
        "name,x,y\na,N52.1,E13.1\nb,52.2,13.2\nc,52.3,13.3\n",
        "id,name\n1,a\n2,b\n\nx9,c\n",
    ],
)
def test_no_row_is_taken_for_a_header_or_a_footnote(read_local, write, text):
    table = read_local(write(text), named=Named(("id", "name", "x"), is_list=True))
    assert (table.columns, table.count()) == (text.split()[0].split(","), 3)


def test_a_list_that_begins_with_a_number_is_doubted(read_local, write):
    with pytest.raises(DoubtError, match="only numbers"):
        read_local(write("101\n102\n"), named=Named(("id",), is_list=True))
