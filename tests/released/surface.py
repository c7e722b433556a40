"""What programs can rely on: the names that a release's manual shows, and what its commands write.

`python -m tests.released.surface FOLDER...` prints the record of the package that Python finds. Each FOLDER is a
checkout of a release, and a name is recorded if one of their manuals shows it.
"""

import dataclasses
import inspect
import json
import os
import re
import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import click
import pandas as pd

import spark_fair
from spark_fair import cli, ml, sklearn
from spark_fair.cli.commands import commands

INPUTS = Path(__file__).parent / "format_2" / "stored"
_PLACES = "towns.csv --lat latitude --lon longitude --weight population --id name"
_TRIPS = "towns.csv --weight population --id name --distances minutes.csv"
COMMANDS = {
    "outliers": f"fit {_PLACES} --k 3 --alpha auto --outliers 0.1 --within 20,40 --group size",
    "matrix": f"fit {_TRIPS} --k 4 --alpha inf --outliers 0.05",
    "infeasible": f"fit {_PLACES} --k 3 --alpha 0.8",
    "goal": f"fit {_PLACES} --k auto --distance-limit 45 --alpha 2 --objective mean --compare sites.csv "
    "--group size --within 20 --export csv,xlsx,gpkg",
    "assign": "assign towns.csv --model outliers --within 20",
    "audit": f"audit {_TRIPS} --centers matrix/centers.csv --within 30 --group size",
    "sweep": f"sweep {_PLACES} --k 3,4 --alpha 2,inf --sites sites.csv --fixed-centers fixed.csv",
}
# The names of stages may change, and the manual says only in prose what `input` holds.
_UNTOLD = ("/stages", "/input")
# The other attributes of a model share their names with arguments and keys, which is all that the manual shows.
_OF_A_MODEL = {"centers", "nearest"}
# The manual shows this word as a key of the log, and not as an attribute of an error.
_OF_THE_LOG = {"exit_status"}


def public_names():
    names = {name: getattr(spark_fair, name) for name in spark_fair.__all__}
    names |= {f"ml.{name}": getattr(ml, name) for name in ml.__all__}
    return names | {"sklearn.FairKCenter": sklearn.FairKCenter}


def call_of(function):
    """The arguments that may be given by position, in order, and the default of each argument."""
    named = [p for p in inspect.signature(function).parameters.values() if not p.kind.name.startswith("VAR_")]
    return {
        "positional": [p.name for p in named if p.kind is p.POSITIONAL_OR_KEYWORD],
        "defaults": {p.name: "required" if p.default is p.empty else repr(p.default) for p in named},
    }


def members_of(kind):
    """The public attributes that our own classes give to `kind`, and the errors and warnings that it is one of."""
    ours = [owner for owner in kind.__mro__ if owner.__module__.startswith("spark_fair")]
    names = {name for owner in ours for name in (*vars(owner), *inspect.get_annotations(owner))}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    names |= {base.__name__ for base in kind.__mro__[1:] if base.__name__.endswith(("Error", "Warning"))}
    return sorted(name for name in names if not name.startswith("_"))


def flags_of(command):
    """Each flag, which is also a key of a config file, with its default, or else "required" or "switch"."""

    def default(param):
        if param.required or getattr(param, "is_flag", False):
            return "required" if param.required else "switch"
        return param.default if isinstance(param.default, str | int | float) else None

    return {
        flag: default(param)
        for param in command.params
        for flag in ([param.name] if isinstance(param, click.Argument) else [*param.opts, *param.secondary_opts])
    }


def surface():
    """Everything that the package offers, whether or not a manual shows it."""
    names, estimator = public_names(), ml.FairKCenter()
    called = [name for name in names if not inspect.isclass(names[name])] + ["sklearn.FairKCenter"]
    return {
        "calls": {name: call_of(names[name]) for name in called},
        "members": {name: members_of(kind) for name, kind in names.items() if inspect.isclass(kind)},
        "flags": {name: flags_of(command) for name, command in commands.commands.items()},
        "params": {param.name: estimator.extractParamMap().get(param) for param in estimator.params},
    }


def key_paths(content, above=""):
    """The path of every key in a JSON value."""
    if isinstance(content, list):
        return {above}.union(*(key_paths(item, above) for item in content))
    if not isinstance(content, dict) or above in _UNTOLD:
        return {above}
    return {above}.union(*(key_paths(value, f"{above}/{key}") for key, value in content.items()))


def shape_of(folder):
    """The files of an output folder, the keys of its summary, and the columns of its tables."""
    columns = {path.name: list(pd.read_csv(path)) for path in sorted(folder.glob("*.csv"))}
    if (folder / "assignments").exists():
        columns["assignments"] = list(pd.read_parquet(folder / "assignments"))
    return {
        "files": sorted(path.name for path in folder.iterdir()),
        "summary": sorted(key_paths(json.loads((folder / "summary.json").read_text("utf-8"))) - {""}),
        "columns": columns,
    }


def shown_words(checkouts):
    """The words that the manuals set as code. A flag counts with underscores too, as a key or an argument has it."""
    pages = [page for folder in checkouts for page in (folder / "README.md", *folder.glob("docs/*.md"))]
    text = "\n".join(page.read_text("utf-8") for page in pages if page.name != "architecture.md")
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))
    return set(re.findall(r"\w+", f"{code} {code.replace('--', ' ').replace('-', '_')}"))


def record(words):
    """The part of the surface and of the commands' outputs that a manual with these words shows."""
    found = surface()
    accessors = {verb + name[0].upper() + name[1:] for name in found["params"] for verb in ("get", "set")}
    for name, members in found["members"].items():
        shown = _OF_A_MODEL if name == "Model" else (words | accessors) - _OF_THE_LOG
        found["members"][name] = [member for member in members if member in shown]
    for call in found["calls"].values():
        call["defaults"] = {name: default for name, default in call["defaults"].items() if name in words | {"data"}}
    found["outputs"] = {}
    with tempfile.TemporaryDirectory() as scratch, redirect_stdout(sys.stderr):
        os.chdir(shutil.copytree(INPUTS, Path(scratch, "inputs")))
        for name, command in COMMANDS.items():
            assert cli.main([*command.split(), "--output", f"new_{name}"]) == 0
            shape = shape_of(Path(f"new_{name}"))
            shape["summary"] = [path for path in shape["summary"] if set(re.findall(r"[a-z]\w*", path)) <= words]
            found["outputs"][name] = shape
    return found


if __name__ == "__main__":
    print(json.dumps(record(shown_words([Path(folder) for folder in sys.argv[1:]])), indent=1))
