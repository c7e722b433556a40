"""A sheet is what it shows."""

import re
import zipfile

import openpyxl
import pytest

from spark_fair.core.notes import taking_notes
from spark_fair.errors import DoubtError, InputError
from spark_fair.inputs.readers.source import Named
from tests.inputs.readers.reading import column, numbers, records

WEIGHED = Named(("id", "pop"), ("pop",))


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in [["id", "pop", "region"], [2134, 5, "North"], [10001, 6], [501, 7, "South"]]:
        book.active.append(row)
    return book


@pytest.fixture
def read_book(book, read_local, tmp_path):
    def read_book(named=WEIGHED, **flags):
        book.save(tmp_path / "in.xlsx")
        return read_local(tmp_path / "in.xlsx", named=named, **flags)

    return read_book


def test_merged_cells_codes_and_hidden_rows(book, read_book):
    book.active.merge_cells("C2:C3")
    for cell in book.active["A"]:
        cell.number_format = "00000"
    book.active.row_dimensions[4].hidden = True
    with taking_notes() as taken:
        assert [list(row.values()) for row in records(read_book())] == [["02134", 5, "North"], ["10001", 6, "North"]]
    assert "hides" in taken.assumed[0]


def test_a_weight_that_is_merged_is_doubted(book, read_book):
    book.active.merge_cells("B2:B3")
    with pytest.raises(DoubtError, match="row 2 is merged"):
        read_book()


@pytest.mark.parametrize(("cell", "cause"), [("#DIV/0!", "the error #DIV/0!"), ("=1+1", "a formula")])
def test_a_cell_without_a_value_matters_where_it_is_used(book, read_book, cell, cause):
    book.active["B3"] = cell
    for named in (WEIGHED, Named(("id",), distances=None)):
        with pytest.raises(DoubtError, match=f"'pop'.*row 3 holds {cause}"):
            read_book(named)
    assert column(read_book(Named(("id",))), "pop") == [5, None, 7]


def test_the_zero_that_a_program_saves_for_a_formula_is_no_value(book, read_local, tmp_path):
    book.active["B3"] = "=1+1"
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "in.xlsx", "w") as saved:
        for name in plain.namelist():
            saved.writestr(name, re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>", plain.read(name)))
    with pytest.raises(DoubtError, match="formula"):
        read_local(tmp_path / "in.xlsx", named=WEIGHED)


def test_an_opendocument_sheet(read_local, tmp_path):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    lines = [["Towns"], ["id", "pop"], ["a", 5], ["b", 6]]
    rows = "".join(f"<table:table-row>{''.join(map(cell, line))}</table:table-row>" for line in lines)
    table = f'<table:table table:name="towns">{rows}</table:table>'
    with zipfile.ZipFile(tmp_path / "in.ods", "w") as saved:
        saved.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        saved.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        saved.writestr("content.xml", f"<office:document-content>{table}</office:document-content>")
    assert records(read_local(tmp_path / "in.ods", named=WEIGHED)) == [{"id": "a", "pop": 5}, {"id": "b", "pop": 6}]


def test_the_only_sheet_with_the_named_columns_is_read(book, read_book):
    other = book.create_sheet("Sites", 0)
    other.append(["id", "beds"])
    other.append(["s", 1])
    assert column(read_book(), "pop") == [5, 6, 7]
    with pytest.raises(InputError, match="holds 2 sheets"):
        read_book(Named(("id", "pop"), is_list=True))


def test_text_with_points_among_numbers_needs_the_decimal_mark(book, read_book):
    book.active["B2"], book.active["B3"] = "1.200", 2.5
    with pytest.raises(DoubtError, match="--decimal"):
        read_book()
    assert numbers(read_book(decimal=","), "pop") == [[1200], [2.5], [7]]
    assert numbers(read_book(decimal="."), "pop") == [[1.2], [2.5], [7]]
