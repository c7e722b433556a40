"""The shape of an output folder: its files, the keys of its summary, and the columns of its tables."""

import json

import pandas as pd


def key_paths(content, above=""):
    """The path of every key in a JSON value. Those below `stages` are left out, since stages may be renamed."""
    if isinstance(content, list):
        return {path for item in content for path in key_paths(item, above)}
    if not isinstance(content, dict) or above == "/stages":
        return {above}
    return {above}.union(*(key_paths(value, f"{above}/{key}") for key, value in content.items()))


def shape_of(folder):
    columns = {path.name: list(pd.read_csv(path)) for path in sorted(folder.glob("*.csv"))}
    if (folder / "assignments").exists():
        columns["assignments"] = list(pd.read_parquet(folder / "assignments"))
    return {
        "files": sorted(path.name for path in folder.iterdir()),
        "summary": sorted(key_paths(json.loads((folder / "summary.json").read_text("utf-8"))) - {""}),
        "columns": columns,
    }
