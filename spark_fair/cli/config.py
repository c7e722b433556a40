"""`--config FILE.toml`: its keys are the command's flags, and become their defaults."""

import difflib
import sys
from datetime import date
from typing import Any

import click

from spark_fair.cli.process import Run
from spark_fair.engines.spark.session import is_submitted
from spark_fair.errors import InputError
from spark_fair.storage.location import LocalLocation, Location

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib


class CommaList(click.ParamType):
    """Words separated by commas or, in a config file, a list, whose words may then hold commas."""

    name = "list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[str, ...]:
        words = [word.strip() for word in value.split(",")] if isinstance(value, str) else list(value)
        if not words or not all(words):
            self.fail(f"expected a list such as a,b,c with no empty entry; got {value!r}.", param, ctx)
        return tuple(words)


def load_config(ctx: click.Context, _param: click.Parameter, path: str | None) -> None:
    """Read the file of `--config`, and make its values the defaults of the flags."""
    if path is None:
        return
    flags = _flags_by_key(ctx.command)
    ctx.default_map = defaults = {}
    for key, value in _read(path, ctx.obj).items():
        if (spelling := key.replace("-", "_")) not in flags:
            near = difflib.get_close_matches(spelling, flags)
            hint = f"Did you mean {' or '.join(near)}?" if near else f"The keys are {', '.join(flags)}."
            raise InputError(f"{path} has the key {key!r}, which `{ctx.info_name}` does not know. {hint}")
        param, is_negation = flags[spelling]
        if param.name in defaults:
            raise InputError(f"{path} sets {key!r} twice, under two spellings. Keep one.")
        words = _as_words(value, param, f"{key} in {path}")
        defaults[str(param.name)] = not words if is_negation else words


def _flags_by_key(command: click.Command) -> dict[str, tuple[click.Parameter, bool]]:
    return {
        flag.lstrip("-").replace("-", "_"): (param, flag in param.secondary_opts)
        for param in command.params
        for flag in (*param.opts, *param.secondary_opts)
        if param.name != "config" and (flag.startswith("--") or isinstance(param, click.Argument))
    }


def _as_words(value: object, param: click.Parameter, what: str) -> object:
    """The value as a shell would pass it, so that it meets the same checks: `k = 2.5` must not become 2."""
    if getattr(param, "is_flag", False):
        if not isinstance(value, bool):
            raise InputError(f"{what} must be true or false; got {value!r}.")
        return value
    if param.multiple and isinstance(value, dict):
        return [f"{name}={_as_word(item, what)}" for name, item in value.items()]
    if isinstance(value, list) and (param.multiple or isinstance(param.type, CommaList)):
        return [_as_word(item, what) for item in value]
    return [_as_word(value, what)] if param.multiple else _as_word(value, what)


def _as_word(value: object, what: str) -> str:
    if not isinstance(value, str | int | float | date):
        raise InputError(f"{what} must be a single number or text; got {value!r}.")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _read(path: str, run: Run) -> dict[str, Any]:
    try:
        return tomllib.loads(_find(path, run).read_bytes().decode("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the config file {path}: {error.strerror or error}.") from error
    except ValueError as error:
        raise InputError(f"The config file {path} is not valid TOML in UTF-8: {error}.") from error


def _find(path: str, run: Run) -> Location:
    """Find the config file, also among those that spark-submit ships.

    In cluster mode, `--files` puts a file in the working folder. In client mode it stays where it was.
    """
    if LocalLocation(path).exists():
        return LocalLocation(path)
    if is_submitted():
        conf = run.session().sparkContext.getConf()
        for key in ("spark.files", "spark.yarn.dist.files"):
            for shipped in (conf.get(key) or "").split(","):
                uri, _, alias = shipped.partition("#")
                if path == (alias or uri.rpartition("/")[2]):
                    return _fetched(path) or run.locate(uri)
    return run.locate(path)


def _fetched(name: str) -> Location | None:
    from pyspark import SparkFiles

    copy = LocalLocation(SparkFiles.get(name))
    return copy if copy.exists() else None
