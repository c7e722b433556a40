"""What programs can rely on, as JSON. `python -m tests.released.surface` prints the record of a new release."""

import dataclasses
import inspect
import json

import click

import spark_fair
from spark_fair import cli, ml


def parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for p in inspect.signature(function).parameters.values()
    ]


def is_ours(owner):
    return owner.__module__.startswith("spark_fair")


def described(thing):
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)}
    ours = [vars(owner) for owner in thing.__mro__ if is_ours(owner)]
    members = {name for names in ours for name in names if not name.startswith("_")}
    members |= {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
    return {
        "parameters": parameters(thing) if any("__init__" in names for names in ours) else [],
        "bases": [base.__name__ for base in thing.__mro__[1:] if base.__name__.endswith(("Error", "Warning"))],
        "members": sorted(members),
    }


def flags(command):
    """Each flag, which is also a key of a config file, with its default."""
    return {
        flag: {"required": param.required, "is_flag": bool(getattr(param, "is_flag", False))}
        | ({"default": param.default} if isinstance(param.default, str | int | float) else {})
        for param in command.params
        for flag in ([param.name] if isinstance(param, click.Argument) else [*param.opts, *param.secondary_opts])
    }


def surface():
    estimator = ml.FairKCenter()
    names = {name: getattr(spark_fair, name) for name in spark_fair.__all__}
    names |= {f"ml.{name}": getattr(ml, name) for name in ml.__all__}
    names |= {"cli.main": cli.main, "cli.job_main": cli.job_main}
    return {
        "names": {name: described(thing) for name, thing in names.items()},
        "flags": {name: flags(command) for name, command in cli._commands.commands.items()},
        "params": {param.name: estimator.extractParamMap().get(param) for param in estimator.params},
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
