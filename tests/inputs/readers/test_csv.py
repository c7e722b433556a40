import csv
import gzip
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_fair.core.notes import taking_notes
from spark_fair.errors import DoubtError, InputError
from spark_fair.inputs.readers import csv_text, dispatch
from tests.inputs.readers.reading import column, numbers, records

CLEAN = "code,name,x,y\n007,Zwönitz,50.625,12.5\nNA,Œuf €,-0.25,1200\n01,,3,4.75\n"
RECORDS = [{name: text or None for name, text in row.items()} for row in csv.DictReader(io.StringIO(CLEAN))]
POINTS = [[float(row["x"]), float(row["y"])] for row in RECORDS]
HEADER, BODY = CLEAN.split("\n", 1)
QUOTED = "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines())

SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": QUOTED.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces after separators": CLEAN.replace(",", ", "),
    "spaces before quotes": QUOTED.replace(",", ", "),
    "empty rows": f"\n{HEADER}\n\n  \n,,,\n,\n{BODY},,,\n\n",
    "title": f"\ufeffTowns, by size\nExported,2024-05-01,,\n\n{CLEAN}",
    "excel separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "separator after the header": f"{HEADER},\n{BODY}",
    "joined files": f"{HEADER}\n{CLEAN}",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, write, form):
    assert records(read(write(SAVED_AS[form]))) == RECORDS


@pytest.mark.parametrize(
    ("field", "text"),
    [
        ('"two\nlines, one ""text"""', 'two\nlines, one "text"'),
        ('"a"",""b"', 'a","b'),
        (r'"say \"hi\", then \\"', 'say "hi", then \\'),
        ('"C:\\dir\\"', "C:\\dir\\"),
        ('5" pipe', '5" pipe'),
        ('"Big" Joe', '"Big" Joe'),
        (" #1 ", " #1 "),
        ("\x1b[2J\x07", "\x1b[2J\x07"),
    ],
)
def test_quotes_and_spaces_in_a_text_are_kept(read, write, field, text):
    table = read(write(f"name,x,y\n{field},1,2\nlast,3,4\n"))
    assert records(table) == [{"name": text, "x": "1", "y": "2"}, {"name": "last", "x": "3", "y": "4"}]


@given(
    st.lists(st.text('ab1,;\t|"\n\r\\ é', min_size=1).filter(lambda text: text.strip() == text), min_size=1),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_whatever_the_csv_module_writes_is_read_back(read_local, write, texts, delimiter, quoting):
    out = io.StringIO()
    rows = [["x", "text", "y"], *([str(index), text, "0.5"] for index, text in enumerate(texts))]
    csv.writer(out, delimiter=delimiter, quoting=quoting).writerows(rows)
    assert [list(row.values()) for row in records(read_local(write(out.getvalue())))] == rows[1:]


def test_spark_is_sent_a_small_file_that_it_could_not_split(read_spark, write):
    table = read_spark(write('x,note\r\n1,"a\r\nb"\n2,c\r\n'.encode("utf-16")))
    assert table.is_spark
    assert column(table, "note") == ["a\r\nb", "c"]


@pytest.mark.parametrize("row", ["5,6", "5,6,7,8", '5,"six'])
def test_a_ragged_or_truncated_row_is_an_error_that_does_not_show_it(read, write, row):
    with pytest.raises(InputError, match=r"input\.csv.*truncated") as raised:
        column(read(write(f"x,y,z\n1,2,3\n{row}\n4,5,6\n")), "x")
    assert row not in str(raised.value)


def test_a_quote_left_open_in_the_last_column_swallows_no_rows(read, write):
    with pytest.raises(InputError, match=r"line 3.*not closed"):
        records(read(write('x,name\n1,a\n2,"b\n3,"c"\n4,d\n')))


def test_a_truncated_gzip_file_is_an_error(read, write):
    path = write(CLEAN, "input.csv.gz")
    assert records(read(path)) == RECORDS
    path.write_bytes(gzip.compress(CLEAN.encode())[:-12])
    with pytest.raises(InputError, match="truncated"):
        read(path)


@pytest.mark.parametrize(
    ("row", "message"),
    [(b"1,\xe9\n", "--encoding"), (b'1,"a\nb"\n', "multiLine=true"), (b"1\n", "truncated")],
)
def test_spark_finds_a_fault_beyond_the_drivers_sample(read_spark, write, monkeypatch, row, message):
    monkeypatch.setattr(dispatch, "SAMPLE_BYTES", 64)
    monkeypatch.setattr(csv_text, "LEAST_SAMPLE", 64)
    table = read_spark(write(b"x,name\n" + b"1,a\n" * 100 + row))
    with pytest.raises(InputError, match=f"^input.csv: .*{message}"):
        table.count()


def test_a_last_row_without_a_line_end_is_read_and_noted(read_local, write):
    with taking_notes() as taken:
        assert records(read_local(write(CLEAN.rstrip()))) == RECORDS
    assert "no line end" in taken.assumed[0]


def test_a_last_value_that_lacks_its_decimals_is_doubted(read_local, write):
    with pytest.raises(DoubtError, match="cut short"):
        read_local(write("x,y\n1,13.410\n2,13.522\n3,13.601\n4,13.7"))
    assert read_local(write("x,y\n1,13.41\n2,13.52\n3,13.61\n4,13.7")).count() == 4


@pytest.mark.parametrize(
    ("encoding", "towns"),
    [
        ("cp1251", ["Москва"]),
        ("cp1250", ["Łódź", "Wrocław"]),
        ("cp1254", ["İzmir", "Muğla"]),
        ("cp1252", ["Besançon", "Sète"]),
    ],
)
@pytest.mark.parametrize("plain_rows", [0, 50_000])
def test_a_code_page_is_detected_however_late_it_shows(read_local, write, encoding, towns, plain_rows):
    path = write(("x,name\n" + "1,town\n" * plain_rows + "".join(f"2,{town}\n" for town in towns)).encode(encoding))
    with taking_notes() as taken:
        assert column(read_local(path), "name")[plain_rows:] == towns
    assert taken.encodings == {str(path): encoding}


def test_the_encoding_that_is_given_is_used(read, write):
    assert column(read(write("x,name\n1,Москва\n".encode("koi8-r")), encoding="koi8-r"), "name") == ["Москва"]


def test_a_stray_byte_does_not_turn_utf8_into_another_encoding(read_local, write):
    with pytest.raises(InputError, match="line 5 holds the byte 0xE9"):
        read_local(write(CLEAN.encode() + b"1,caf\xe9,2,3\n"))


def test_without_a_header_columns_go_by_position(read, write):
    assert numbers(read(write("\ufeff" + BODY), header=False), "3", "c4") == POINTS


def test_a_missing_header_is_pointed_out(read_local, write):
    with pytest.raises(InputError, match="--no-header"):
        numbers(read_local(write(BODY)), "x")
    with pytest.raises(InputError, match="count from 1 to 4"):
        numbers(read_local(write(BODY), header=False), "0")


def test_a_row_that_equals_a_header_of_numbers_is_kept(read, write):
    assert numbers(read(write("0,1\n0,1\n2,3\n")), "0", "1") == [[0, 1], [2, 3]]


def test_a_first_row_with_no_numbers_is_not_taken_for_a_title(read_local, write):
    assert len(records(read_local(write("name,x,y\nfirst,NA,NA\nb,1,2\nc,3,4\n")))) == 3


@pytest.mark.parametrize("above", ["Exported by,script\nUnit,km\n\n", "# made today, at noon\n# in km\n"])
def test_lines_as_wide_as_the_header_are_told_from_it(read_local, write, above):
    assert numbers(read_local(write(above + "x,y\n1,2\n3,4\n")), "x", "y") == [[1, 2], [3, 4]]


def test_skip_rows_counts_lines(read_local, write):
    assert records(read_local(write(f'"open\n1,2,3,4\n{CLEAN}'), skip_rows=2)) == RECORDS


def test_spark_refuses_to_skip_a_line_that_a_row_could_equal(read_spark, as_large, write):
    with pytest.raises(InputError, match="looks like a row"):
        read_spark(write("1,2\n3,4\n1,2\n"), header=False, skip_rows=1)


def test_odd_header_names_are_kept_apart(read, write):
    table = read(write("a.b,`c`,Pop 2020 ,,x,X\n1,2,3,4,5,6\n"))
    assert table.columns == ["a.b", "`c`", "Pop 2020", "c4", "x_1", "X_2"]
    assert numbers(table, "A.B", "c", "pop  2020") == [[1, 2, 3]]
    with pytest.raises(InputError, match="no column 'x'"):
        numbers(table, "x")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x;y\n1,5;1,234\n2;1.234,5\n", [[1.5, 1.234], [2, 1234.5]]),
        ("x;y;z\n1,5;1.234;0,25\n2;12;1\n", [[1.5, 1234], [2, 12]]),
        ("x;y\n1,5;1,234\n2;12\n", [[1.5, 1.234], [2, 12]]),
        ("x;y\n1,5;1\u00a0234\n\u22122;12\n", [[1.5, 1234], [-2, 12]]),
        ("x;y\n1.5;1.234\n2;12\n", [[1.5, 1.234], [2, 12]]),
        ('x,y\n"1,5","2,25"\n3,4\n', [[1.5, 2.25], [3, 4]]),
        ('x,y\n1.5,"1,234"\n2,"1,234,567.5"\n', [[1.5, 1234], [2, 1234567.5]]),
        ("x;y\n1 234;2\n", [[1234, 2]]),
        ("x,y\n1.234,5.678\n", [[1.234, 5.678]]),
    ],
)
def test_the_decimal_mark_is_taken_from_what_the_file_proves(read_local, write, content, expected):
    assert numbers(read_local(write(content)), "x", "y") == expected


@pytest.mark.parametrize(
    "content",
    ['x,y\n"1,234",2\n5,6\n', "x;y\n1,234;2\n", "x;y\n1.234;2\n", "x;list\n1.234;1,2\n", "x;time\n1,234;12.30\n"],
)
def test_an_ambiguous_number_is_neither_guessed_nor_dropped(read_local, write, content):
    path = write(content)
    with pytest.raises(InputError, match=r"'x' is ambiguous.*'1[.,]234'.*--decimal"):
        numbers(read_local(path), "x", on_invalid="drop")
    assert {numbers(read_local(path, decimal=mark), "x")[0][0] for mark in ".,"} == {1.234, 1234}


def test_spark_options_reach_the_reader(read_spark, write):
    path = write("# note\nx:name\n1:'a:b'\n# more\n2:-\n")
    options = {"sep": ":", "quote": "'", "comment": "#", "nullValue": "-"}
    assert column(read_spark(path, options=options), "name") == ["a:b", None]


def test_the_adult_file_is_read_by_position(read_local, reference_data):
    raw = read_local(reference_data / "uci" / "adult.data", header=False)
    with open(reference_data / "uci" / "adult.data") as file:
        rows = [row for row in csv.reader(file, skipinitialspace=True) if row]
    assert [list(record.values()) for record in records(raw)] == rows


@pytest.mark.parametrize("names", [['"Old Mill', "c", 'Pipe 12"'], ['"Birch" Hill', '"Cedar', '"'], ['"a', 'b"']])
@pytest.mark.parametrize("line", ["{0}\t{1}\t{0}", "{1}\t{0}\t{0}"])
def test_stray_quotes_in_a_tab_file_are_text(read, write, names, line):
    lines = [line.format(name, at) for at, name in enumerate(["first", *names, "last"])]
    table = read(write("\n".join(lines) + "\n", "input.txt"), header=False)
    assert ["\t".join(row.values()) for row in records(table)] == lines


def test_stray_quotes_that_would_swallow_rows_between_commas_are_refused(read, write):
    with pytest.raises(InputError, match=r"line 3: a quote opens a text that takes in 3 lines"):
        read(write('name,x\na,0\n"Old Mill,1\nc,2\nPipe 12",3\nf,5\n'))


@pytest.mark.parametrize("mark", ",\t")
def test_a_text_that_spans_lines_is_not_taken_for_rows(read, write, mark):
    text = "12 Main St, Apt 4\nSpringfield, IL"
    assert column(read(write(f'id{mark}at{mark}x\n1{mark}"{text}"{mark}3.5\n')), "at") == [text]
