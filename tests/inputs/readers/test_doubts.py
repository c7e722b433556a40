"""Doubts about folders and numbers, and the limits on packed files."""

import pytest

from spark_fair.core.notes import taking_notes
from spark_fair.errors import DoubtError, InputError
from spark_fair.inputs.readers import containers, dispatch
from spark_fair.inputs.readers.dispatch import describe_input, open_table
from spark_fair.inputs.readers.source import Named, Source
from tests.inputs.readers.reading import no_spark, numbers

WEIGHED = Named(("lat", "pop"), ("pop",))


@pytest.mark.parametrize("sign", ["_temporary/0/b.csv", ".spark-staging-1/b.csv", "b.csv._COPYING_"])
@pytest.mark.parametrize("location", ["in", "in/*.csv"])
def test_a_folder_that_is_being_written_is_doubted(read_local, write, tmp_path, sign, location):
    write("x\n1\n", "in/a.csv")
    write("x\n2\n", f"in/{sign}")
    with pytest.raises(DoubtError, match="still being written"):
        read_local(tmp_path / location)
    with taking_notes(["unfinished-folder"]):
        assert numbers(read_local(tmp_path / location), "x") == [[1]]


def test_an_empty_part_is_doubted_unless_its_writer_has_succeeded(read_local, write, tmp_path):
    write("x\n1\n", "in/a.csv")
    write("", "in/b.csv")
    with pytest.raises(DoubtError, match=r"b\.csv is empty"):
        read_local(tmp_path / "in")
    write("", "in/_SUCCESS")
    assert read_local(tmp_path / "in").count() == 1


def test_points_that_may_group_thousands_are_settled_without_harm_to_coordinates(read_local, write):
    path = write("lat,pop\n52.1234,1.200\n52.5,800\n")
    with pytest.raises(DoubtError, match=r"'pop'.*--decimal"):
        read_local(path, named=WEIGHED)
    assert numbers(read_local(path, named=WEIGHED, decimal=","), "lat", "pop") == [[52.1234, 1200], [52.5, 800]]


def test_points_in_distances_are_settled_by_the_mark_of_the_input(read_local, write):
    path = write("id,a,b\na,0,1.200\nb,950,0\n")
    with pytest.raises(DoubtError, match="--decimal"):
        read_local(path, named=Named(("id",), distances=None))
    assert numbers(read_local(path, named=Named(("id",), distances=None, decimal=",")), "b") == [[1200], [0]]


@pytest.mark.parametrize(
    "weights", [["1.200", "12.000"], ["1.234", "0.125", "8"], ["1.234", "0"], ["1.234", "2.5", "3"]]
)
def test_three_decimals_alone_raise_no_doubt(read_local, write, weights):
    path = write("lat,pop\n52,1.111\n" + "".join(f"52.123,{weight}\n" for weight in weights))
    assert numbers(read_local(path, named=WEIGHED), "pop")[1:] == [[float(weight)] for weight in weights]


def test_a_packed_file_counts_as_what_it_unpacks_to(read_local, write, monkeypatch):
    path = write("x\n" + "1\n" * 50_000, "in.csv.gz")
    monkeypatch.setattr(dispatch, "LOCAL_BYTES", 10_000)
    monkeypatch.setattr(containers, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(AssertionError, match="Spark was started"):
        open_table(Source(str(path)), "auto", no_spark)
    with pytest.raises(InputError, match="unpacks to over"):
        read_local(path)


def test_the_named_columns_are_no_part_of_what_a_retry_compares(write):
    path = str(write("lat,pop\n1,2\n"))
    assert describe_input(Source(path, named=WEIGHED), no_spark) == describe_input(Source(path), no_spark)
