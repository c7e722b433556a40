"""Extracts, and the cache of prepared networks."""

import bz2
import gzip
import subprocess
from pathlib import Path

import pytest

from spark_fair.inputs.roads import network
from tests.roads import town
from tests.roads.conftest import needs_router

pytestmark = needs_router

EXAMPLE = Path(__file__).parents[2] / "examples" / "roads" / "liechtenstein.osm.pbf"
XML = town.extract(town.ways() + town.island())


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.osm.bz2", bz2.compress(XML)), ("-a b;$(c) 'ü'.dat", gzip.compress(XML))],
    ids=["bz2", "gz"],
)
def test_an_extract_is_known_by_its_content_whatever_its_name(name, content, desk):
    Path(name).write_bytes(content)
    assert desk.fit() == desk.fit(output="other", roads=f"./{name}") == 0
    assert desk.trips().equals(desk.trips("other"))


BAD = {
    "cut pbf": (EXAMPLE.read_bytes()[:100_000], "cut short"),
    "cut xml": (XML[: len(XML) // 2], "cut short"),
    "cut bz2": (bz2.compress(XML)[:300], "cut short"),
    "packed table": (gzip.compress(b"a,b\n1,2\n"), "no extract"),
    "table": (b"from_id,to_id,travel_time\na,b,1\n", "--distances"),
    "empty": (b"", "is none"),
    "no ways": (town.extract([]), "no roads"),
    "only a river": (town.extract([([(47, 9), (47, 9.1)], {"waterway": "river"})]), "no roads"),
    "only a path": (town.extract([([(47, 9), (47, 9.1)], {"highway": "footway"})]), "no roads for --mode car"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_extract_is_explained_and_leaves_nothing(case, desk, empty_cache):
    content, words = BAD[case]
    Path("bad.osm.pbf").write_bytes(content)
    assert desk.fit(roads="bad.osm.pbf") == 2
    assert words in desk.said and "--roads" in desk.said
    assert not list(empty_cache.glob("*")) and not Path("out").exists()


def test_a_second_run_prepares_nothing_and_another_mode_does(desk, empty_cache):
    prepared = []
    for mode in ("car", "car", "walk"):
        assert desk.fit(f"--mode {mode}") == 0
        prepared.append("Preparing the roads" in desk.said)
    assert prepared == [True, False, True] and len(list(empty_cache.iterdir())) == 2


def test_an_interruption_leaves_no_half_made_network(desk, empty_cache, monkeypatch):
    def interrupted(words, **options):
        if "customize" in str(words[0]):
            raise KeyboardInterrupt
        return run(words, **options)

    run = subprocess.run
    monkeypatch.setattr(network.subprocess, "run", interrupted)
    assert desk.fit() == 130 and not list(empty_cache.iterdir())


def test_of_two_runs_that_prepare_one_network_the_later_takes_that_of_the_first(desk, empty_cache, monkeypatch):
    def overtaken(file, mode, stem):
        prepare(file, mode, stem)
        (first := empty_cache / stem.stem).mkdir()
        prepare(file, mode, first / stem.name)

    prepare = network._prepare
    monkeypatch.setattr(network, "_prepare", overtaken)
    assert desk.fit() == 0 and len([each for each in empty_cache.iterdir() if each.is_dir()]) == 1


def test_a_damaged_network_is_named(desk, empty_cache):
    assert desk.fit() == 0
    next(empty_cache.glob("*/*.mldgr")).unlink()
    network._engine_at.cache_clear()
    assert desk.fit() == 2 and "Delete that folder" in desk.said
