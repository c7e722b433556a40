import datetime
import json
import os
import subprocess
import sys

import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet
import pytest

from spark_fair.errors import InputError
from spark_fair.inputs.readers import dispatch
from spark_fair.inputs.readers.dispatch import describe_input, open_table
from spark_fair.inputs.readers.source import Source
from spark_fair.settings import Columns
from tests.inputs.readers.reading import column, no_spark, numbers, records

ROWS = [{"x": 0.1, "code": "007", "day": "2024-05-01"}, {"x": 2.5, "code": "NA", "day": "2024-05-02"}]
LINES = "".join(json.dumps(row) + "\n" for row in ROWS)
WRITERS = {
    "a.parquet": lambda path: pyarrow.parquet.write_table(pa.Table.from_pylist(ROWS), path),
    "a.orc": lambda path: pyarrow.orc.write_table(pa.Table.from_pylist(ROWS), str(path)),
    "a.jsonl": lambda path: path.write_text(LINES, encoding="utf-8-sig"),
    "a.json": lambda path: path.write_text(json.dumps(ROWS, indent=2)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_is_known_by_its_content_and_keeps_its_text(read, tmp_path, name):
    WRITERS[name](tmp_path / "export")
    assert records(read(tmp_path / "export")) == ROWS


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_an_error(read, tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated") as raised:
        records(read(path))
    assert "\n" not in str(raised.value)


def test_json_records_that_span_lines_are_all_read(read, write):
    assert records(read(write("".join(json.dumps(row, indent=1) for row in ROWS), "a.json"))) == ROWS


def test_spark_does_not_read_json_lines_as_one_value(read_spark, write, tmp_path):
    write(json.dumps(ROWS), "a.json")
    write(LINES, "b.json")
    with pytest.raises(InputError, match="only one kind"):
        read_spark(tmp_path)


@pytest.mark.parametrize("form", ["{}\n{}\n", "[{}, {}]"])
def test_a_json_field_with_numbers_and_text_is_text(read, write, form):
    rows = [{"x": 0.1, "note": '"x": 1'}, {"x": "n/a", "note": None}]
    assert records(read(write(form.format(*map(json.dumps, rows)), "a.json"))) == [rows[0] | {"x": "0.1"}, rows[1]]


def test_files_of_a_folder_are_matched_by_name(read, write, tmp_path):
    write("x,y\n1,2\n", "in [1]/a.csv")
    write("Y\tX\n4\t3\n", "in [1]/more/b.tsv.gz")
    write("", "in [1]/empty.csv")
    write("", "in [1]/_SUCCESS")
    write("x,y\n9,9\n", "in [1]/_logs/c.csv")
    assert sorted(numbers(read(tmp_path / "in [1]"), "x", "y")) == [[1, 2], [3, 4]]


def test_files_with_other_columns_are_refused_and_a_glob_leaves_them_out(read_local, write, tmp_path):
    for name, content in {"a.csv": "x,y\n1,2\n", "b.csv": "x,y\n3,4\n", "c.csv": "x,z\n5,6\n"}.items():
        write(content, name)
    with pytest.raises(InputError, match=r"a\.csv and .*c\.csv have different columns.*'y', 'z'"):
        read_local(tmp_path)
    assert column(read_local(tmp_path / "{a,b}.c*"), "x") == ["1", "3"]


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_partition_folders_become_text_columns(read, write, tmp_path, name):
    for state in ("01", "a%3Ab"):
        WRITERS.get(name, lambda path: None)(write("x\n1\n2\n", f"in/state={state}/{name}"))
    assert sorted(column(read(tmp_path / "in"), "state")) == ["01", "01", "a:b", "a:b"]


def test_spark_reads_a_file_whose_name_it_would_hide(read_spark, write):
    assert column(read_spark(write("x\n1\n", "_draft.csv")), "x") == ["1"]


def test_a_hadoop_file_system_is_listed_and_read(spark, write, tmp_path):
    write("x;y\n1,5;2\n", "in/a.csv")
    write("y;x\n4;3,5\n", "in/b.csv.gz")
    hadoop = spark.sparkContext._jsc.hadoopConfiguration()
    hadoop.set("fs.viewfs.mounttable.inputs.link./data", tmp_path.as_uri())
    for location in ("viewfs://inputs/data/in", "viewfs://inputs/data/in/*.csv*"):
        table = open_table(Source(location), "auto", lambda: spark)
        assert sorted(numbers(table, "x", "y")) == [[1.5, 2], [3.5, 4]]
    with pytest.raises(InputError, match="does not exist"):
        open_table(Source("viewfs://inputs/data/out.csv"), "auto", lambda: spark)


@pytest.mark.parametrize(
    ("where", "kept"),
    [("LAT > 40", ["01", "10"]), ("a > b", ["01"]), ("code = '01'", ["01"]), ("a LIKE '10%0'", ["01"])],
)
def test_where_compares_the_numbers_of_a_csv_file_as_numbers(read_spark, write, where, kept):
    path = write("code;lat;a;b\n01;40,50;10000000000;9\n1;39,5;2;10\n10;41;3;3\nx;NA;;\n")
    table = read_spark(path, where=where)
    assert column(table, "code") == kept
    assert table.columns == ["code", "lat", "a", "b"]
    assert numbers(table, "lat")[0] == [40.5]


@pytest.mark.parametrize(
    ("content", "where", "message"),
    [
        ("x,y\n1,2\n", "z > 1", "--where 'z > 1'.*`z`"),
        ("x,y\n1,2\n", "x >", "--where 'x >'"),
        ('x,y\n"1,234",2\n', "x > 1", "--decimal"),
        ("x,y\n1,a\n2\n", "y = 'a'", "truncated"),
    ],
)
def test_where_reports_what_it_cannot_judge(read_spark, write, content, where, message):
    with pytest.raises(InputError, match=message):
        read_spark(write(content), where=where)


def test_a_catalog_table_is_found_by_name(spark):
    spark.range(5).createOrReplaceTempView("input_sites")
    assert column(open_table(Source("input_sites", where="id > 2"), "auto", lambda: spark), "id") == [3, 4]
    with pytest.raises(InputError, match="no file, folder or table named input_sights"):
        open_table(Source("input_sights"), "auto", lambda: spark)


def test_any_spark_source_can_be_named(read_spark, write):
    path = write("1|2", "a.txt")
    assert column(read_spark(path, format="text", options={"lineSep": "|"}), "value") == ["1", "2"]
    with pytest.raises(InputError, match="as nosuch"):
        read_spark(path, format="nosuch")


def test_a_database_is_read_with_no_path(spark, read_spark, tmp_path):
    spark._jvm.System.setProperty("derby.stream.error.file", str(tmp_path / "derby.log"))
    url = "jdbc:derby:memory:inputs"  # Derby comes with Spark
    spark.createDataFrame(ROWS).write.jdbc(f"{url};create=true", "sites")
    table = read_spark("-", format="jdbc", options={"url": url, "dbtable": "sites"})
    assert sorted(records(table), key=lambda row: row["x"]) == ROWS
    with pytest.raises(InputError, match=r"as jdbc.*'SIGHTS' does not exist"):
        read_spark("-", format="jdbc", options={"url": url, "dbtable": "sights"})


def test_auto_turns_to_spark_for_a_large_file(spark, write, monkeypatch):
    small = Source(str(write("x\n1\n2\n")))
    assert not open_table(small, "auto", no_spark).is_spark
    monkeypatch.setattr(dispatch, "LOCAL_BYTES", 3)
    assert open_table(small, "auto", lambda: spark).is_spark


def test_spark_sees_columns_added_locally_to_a_file_that_it_wrote(spark, read_local, tmp_path):
    spark.sql("select 1.5d as x, timestamp'2024-05-01 10:00:00Z' as at").write.parquet(str(tmp_path / "in"))
    table = read_local(tmp_path / "in")
    wider = table.with_columns(Columns(("x",)), lambda batch: [batch[0]], pa.schema({"copy": pa.float64()}))
    wider.write_parquet(str(tmp_path / "out"))
    row = spark.read.parquet(str(tmp_path / "out")).first()
    assert (row.copy, row.at.astimezone(datetime.timezone.utc).hour) == (1.5, 10)


def test_a_local_read_does_not_import_spark(write):
    script = (
        "import sys; from spark_fair.inputs.readers.dispatch import *; "
        "print(open_table(Source(sys.argv[1]), 'auto', None).count(), 'pyspark' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, write("x\n1\n")], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["1", "False"]


@pytest.mark.parametrize(
    ("names", "location", "message"),
    [
        ([], "none.csv", "does not exist"),
        ([], "*.csv", "No file matches"),
        (["in/_SUCCESS"], "in", "no data files"),
        (["a.csv"], "a.csv", "is empty"),
        (["in/a.csv", "in/b.json"], "in", "mixes formats"),
        (["in/a.parquet", "in/_delta_log/0.json"], "in", "--format delta"),
    ],
)
def test_an_unusable_location_is_explained(read_local, write, tmp_path, names, location, message):
    for name in names:
        write("", name)
    with pytest.raises(InputError, match=message):
        read_local(tmp_path / location)


@pytest.mark.parametrize("flags", [{"delimiter": "ab"}, {"decimal": ";"}, {"encoding": "rot13"}, {"skip_rows": -1}])
def test_a_bad_flag_is_named(flags):
    with pytest.raises(InputError, match="--" + next(iter(flags)).replace("_", "-")):
        Source("a.csv", **flags)


def test_the_description_changes_with_the_files_and_hides_option_values(write, tmp_path):
    def describe():
        return json.dumps(describe_input(Source(str(tmp_path), options={"password": "hunter2"}), no_spark))

    path = write("x\n1\n")
    seen = [describe()]
    assert describe() == seen[0]
    os.utime(path, (1, 1))
    seen.append(describe())
    write("x\n2\n", "more.csv")
    assert len({*seen, describe()}) == 3
    assert "hunter2" not in seen[0]


def test_zstd_text_is_read_or_else_refused_with_the_remedy(read, write):
    path = write(pa.Codec("zstd").compress(b"x,y\n1,2\n", asbytes=True), "input.csv.zst")
    try:
        assert records(read(path)) == [{"x": "1", "y": "2"}]
    except InputError as error:
        assert "Use --engine local" in str(error) and pytest.importorskip("pyspark").__version__ < "4"
