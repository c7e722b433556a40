"""Inputs of many files: a filter prunes partitions first, and the driver opens few of the files."""

import pandas as pd
import pytest

from spark_fair.core.notes import taking_notes
from spark_fair.errors import InputError, MissingInputError
from spark_fair.inputs.readers import csv_spark, dispatch
from spark_fair.inputs.readers.dispatch import describe_input
from spark_fair.inputs.readers.source import Source
from spark_fair.inputs.readers.where import conjuncts
from spark_fair.storage.location import LocalLocation
from tests.inputs.readers.reading import column, records


@pytest.mark.parametrize(
    ("condition", "parts"),
    [
        ("dt = '1' AND x > 0", ["dt = '1'", "x > 0"]),
        ("dt between 1 and 2 and (a or b and c)", ["dt between 1 and 2", "(a or b and c)"]),
        ("name = 'it\\'s and' and `a and b` = 1", ["name = 'it\\'s and'", "`a and b` = 1"]),
        ("case when a and b then c end and d", ["case when a and b then c end", "d"]),
        ("dt = 1 and a or b", None),
        ("a -- and dt = 1", None),
    ],
)
def test_a_condition_is_split_only_where_all_parts_must_hold(condition, parts):
    assert conjuncts(condition) == (parts or [condition])


@pytest.fixture
def land(tmp_path):
    def call(day, **columns):
        (tmp_path / f"lake/dt={day}").mkdir(parents=True, exist_ok=True)
        pd.DataFrame(columns).to_parquet(tmp_path / f"lake/dt={day}/part-0.parquet")
        return tmp_path / "lake"

    return call


def test_other_partitions_have_no_say_in_the_types_or_in_a_retry(land, read_spark, spark):
    def digest(where):
        return describe_input(Source(str(lake), where=where), lambda: spark)["digest"]

    lake = land("a", x=[1, 2], note=["p", "q"])
    own, random = "dt = 'a' and x > 1", "(dt = 'a' or rand() < 1e-9)"
    before = digest(own), digest(random)
    land("b", x=[3], note=[7])
    assert (digest(own) == before[0], digest(random) == before[1]) == (True, False)
    assert records(read_spark(lake, where=own)) == [{"x": 2, "note": "q", "dt": "a"}]
    with pytest.raises(InputError, match=r"column 'note' different types: string in \S+dt=a\S+, and int64 in \S+dt=b"):
        read_spark(lake)
    with pytest.raises(MissingInputError, match="No partition"):
        digest("dt = 'c'")


def test_the_partitions_of_text_files_are_pruned_as_numbers(write, read_spark):
    for hour, text in (("9", "other\n1\n"), ("10", "x\n2\n")):
        lake = write(text, f"lake/hour={hour}/rows.csv").parents[1]
    assert column(read_spark(lake, where="hour > 9.5"), "x") == ["2"]


def test_a_catalog_table_is_known_by_the_files_of_its_own_partition(spark):
    def digest():
        return describe_input(Source("nights", where="dt = 'a'"), lambda: spark)["digest"]

    spark.sql("create table nights (x int, dt string) using parquet partitioned by (dt)")
    try:
        digests = []
        for day in "aba":
            spark.sql(f"insert overwrite nights partition (dt = '{day}') values (1)")
            digests.append(digest())
    finally:
        spark.sql("drop table nights")
    assert digests[0] == digests[1] != digests[2]


def test_the_driver_opens_few_of_many_files_and_still_finds_the_odd_ones(write, read_spark, monkeypatch):
    monkeypatch.setattr(dispatch, "MANY_FILES", 10)
    monkeypatch.setattr(csv_spark, "_OPENED", 2)
    for number in range(30):
        folder = write(f"x,y\n{number},a\n", f"in put/{number:02}.csv").parent
    write("y,x\nturned,7\n", "in put/07.csv")
    write("x,y\n11,café\n".encode("cp1252"), "in put/11.csv")
    write("x,y\n13,cut", "in put/13.csv")
    opened = set()
    read_range = LocalLocation.read_range
    monkeypatch.setattr(LocalLocation, "read_range", lambda file, *at: opened.add(file.name) or read_range(file, *at))

    with taking_notes() as taken:
        rows = {int(row["x"]): row["y"] for row in records(read_spark(folder))}
    assert rows == dict.fromkeys(range(30), "a") | {7: "turned", 11: "café", 13: "cut"}
    assert len(opened) == 6 and "has no line end" in " ".join(taken.assumed)
    write("x,z\n21,a\n", "in put/21.csv")
    with pytest.raises(InputError, match=r"21\.csv have different columns"):
        read_spark(folder)
