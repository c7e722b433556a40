"""Capacities and demands, with minutes by road."""

import pandas as pd
import pytest

from tests.roads import town
from tests.roads.conftest import cache, desk, needs_router, shared_cache

__all__ = ["cache", "desk", "shared_cache"]

pytestmark = [needs_router, pytest.mark.usefixtures("no_report")]


@pytest.mark.parametrize("listed", ["--id id --sites sites.csv", ""])
def test_capacities_and_demands_hold_on_roads(listed, desk):
    people = town.people().assign(need=2.0)
    room = 2 * (len(people) // 3 + 1)
    desk.save(people=people.assign(room=room + 2 * (people.index % 2)), sites=town.sites().assign(room=room))
    assert desk.fit(f"{listed} --capacity-column room --demand need --objective mean") == 0, desk.said
    centers, rows = pd.read_csv("out/centers.csv"), pd.read_parquet("out/assignments")
    assert rows.groupby("cluster").need.sum().tolist() == centers.load.tolist()
    assert (centers.load <= centers.capacity).all() and centers.capacity.isin([room, room + 2]).all()
    assert desk.run("verify people.csv --result out") == 0, desk.said
    assert desk.run("assign people.csv --model out --roads town.osm --output again") == 0, desk.said
    assert desk.summary("again")["center_loads"] == centers.load.tolist()
