"""What needs no router, and so is tested on every Python."""

import sys
from pathlib import Path

import pytest

from spark_fair.inputs.roads import routing
from tests.roads import town

FIT = "fit people.csv --k 3 --output out"


@pytest.fixture(autouse=True)
def no_router(monkeypatch):
    monkeypatch.setitem(sys.modules, "osrm", None)


def test_the_message_says_how_to_get_the_router(desk):
    assert desk.fit() == 2 and "spark-fair[roads]" in desk.said
    assert ("Python 3.12" in desk.said) == (sys.version_info < (3, 12))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--lat lat --lon lon --mode walk", "--mode needs --roads"),
        ("--lat lat --lon lon --max-snap 1", "--max-snap needs --roads"),
        ("--lat lat --lon lon --roads town.osm --mode boat", "car, walk, bike"),
        ("--lat lat --lon lon --roads town.osm --max-snap nan", "km above 0"),
        ("--lat lat --lon lon --roads gone.pbf", "no file"),
        ("--lat lat --lon lon --roads .", "is none"),
        ("--features lat,lon --metric euclidean --roads town.osm", "takes the place of --metric"),
        ("--id id --distances sites.csv --roads town.osm", "takes the place of --distances"),
        ("--id id --distances town.osm", "--roads"),
        ("--id id --distances town.pbf", "--roads"),
        ("--id id --distances town.osm.bz2", "--roads"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, words, desk):
    import bz2

    Path("town.pbf").write_bytes(b"\0\0\0\x0d\n\tOSMHeader\x18\x7f")
    Path("town.osm.bz2").write_bytes(bz2.compress(Path("town.osm").read_bytes()))
    assert desk.run(f"{FIT} {flags}") == 2 and words in desk.said


def test_too_many_pairs_are_refused_before_the_router_is_needed(desk, monkeypatch):
    desk.save(people=town.people(10_001))
    assert desk.fit("") == 2 and "100,020,001 pairs" in desk.said and "--sites" in desk.said
    monkeypatch.setattr(routing, "MAX_PAIRS", 80_000)
    assert desk.fit() == 2 and "80,008 pairs" in desk.said
