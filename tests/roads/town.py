"""A small town as an extract of OpenStreetMap, and its travel times as OSRM's own route service gives them."""

import numpy as np
import pandas as pd

SIDE = 6
STEP = 0.005  # degrees between two streets
SOUTH, WEST = 47.0, 9.0
# A one-way street leaves the grid at its south-east corner, and a longer way leads back.
CORNER = (SOUTH, WEST + (SIDE - 1) * STEP)
END_OF_ONE_WAY = (SOUTH, WEST + 0.045)
ISLAND = (SOUTH + 0.1, WEST)
LAKE = (SOUTH + 0.06, WEST)


def extract(ways):
    """Write ways, each a list of places and its tags, as XML."""
    nodes = {place: number for number, place in enumerate(dict.fromkeys(p for way, _ in ways for p in way), 1)}
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
    lines += [f'<node id="{number}" lat="{lat:.7f}" lon="{lon:.7f}"/>' for (lat, lon), number in nodes.items()]
    for number, (places, tags) in enumerate(ways, 1):
        lines += [f'<way id="{number}">', *(f'<nd ref="{nodes[place]}"/>' for place in places)]
        lines += [*(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()), "</way>"]
    return "\n".join([*lines, "</osm>", ""]).encode()


def ways(side=SIDE):
    street = {"highway": "residential"}
    grid = [[(SOUTH + row * STEP, WEST + column * STEP) for column in range(side)] for row in range(side)]
    found = [(list(line), street) for line in (*grid, *zip(*grid, strict=True))]
    if side == SIDE:
        found.append(([CORNER, END_OF_ONE_WAY], street | {"oneway": "yes"}))
        found.append(([END_OF_ONE_WAY, (SOUTH + 0.025, WEST + 0.06), grid[-1][-1]], street))
    return found


def island(south=ISLAND[0]):
    return [([(south, WEST + step * STEP) for step in range(3)], {"highway": "residential"})]


def places(count, seed, prefix):
    random = np.random.default_rng(seed)
    lat, lon = (np.round(start + random.random(count) * (SIDE - 1) * STEP, 6) for start in (SOUTH, WEST))
    return pd.DataFrame({"id": [f"{prefix}{number:02}" for number in range(count)], "lat": lat, "lon": lon})


def people(count=40):
    return places(count, 1, "p").assign(weight=np.arange(count) % 7 + 1)


def sites(count=8):
    return places(count, 2, "s")


def with_place(frame, name, place, **more):
    return pd.concat([frame, pd.DataFrame([{"id": name, "lat": place[0], "lon": place[1], **more}])], ignore_index=True)


def minutes(stem, start, end, off_road_kmh):
    """Time one trip by the route service, which shares no call with the package."""
    import osrm

    engine = osrm.OSRM(storage_config=str(stem), algorithm="MLD", use_shared_memory=False)
    found = engine.Route(osrm.RouteParameters(coordinates=[start[::-1], end[::-1]]))
    metres = sum(each["distance"] for each in found["waypoints"])
    return found["routes"][0]["duration"] / 60 + metres / 1000 / off_road_kmh * 60
