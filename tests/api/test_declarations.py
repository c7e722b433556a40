"""The signatures, flags, params and manual that are written out agree with the one declaration of each setting."""

import inspect
from dataclasses import MISSING
from pathlib import Path

import pytest

import spark_fair
from spark_fair import InputError, cli
from spark_fair.cli.commands import commands
from spark_fair.core.spelling import param_name
from spark_fair.ml import FairKCenter
from spark_fair.settings import DECLARED, taken_by

LEFT_TO_THE_DATA = {
    "fit": {"alpha", "metric"},
    "sweep": {"alpha", "metric"},
    "audit": {"k", "metric", "scale", "objective"},
    "assign": set(),
}


class Unreadable:
    """Data that fails the test if anything looks at it."""

    def __getattr__(self, name):
        raise AssertionError("the data was touched")


@pytest.mark.parametrize("command", LEFT_TO_THE_DATA)
def test_a_function_takes_the_declared_settings_with_their_defaults(command):
    parameters = inspect.signature(getattr(spark_fair, command)).parameters
    written = DECLARED.keys() & parameters.keys()
    if command == "sweep":  # which takes the others as **settings
        assert written <= set(taken_by(command))
    else:
        assert written == set(taken_by(command)) - ({"engine"} if command == "assign" else set())
    for name in written:
        default = None if name in LEFT_TO_THE_DATA[command] else DECLARED[name].default
        assert parameters[name].default == (inspect.Parameter.empty if default is MISSING else default)


@pytest.mark.parametrize("command", LEFT_TO_THE_DATA)
def test_a_command_has_a_flag_for_each_of_its_settings(command):
    names = [param.name for param in commands.commands[command].params]
    assert sorted(name for name in names if name in DECLARED) == sorted(taken_by(command))


@pytest.mark.parametrize("name", DECLARED)
def test_each_setting_is_a_param_and_is_in_the_manual(name):
    param = param_name(name)
    title = param[0].upper() + param[1:]
    value = 2 if name == "k" else DECLARED[name].default
    estimator = getattr(FairKCenter(), f"set{title}")(value)
    assert getattr(estimator, f"get{title}")() == getattr(FairKCenter(), f"get{title}")() == value
    assert "`--" + name.replace("_", "-") in (Path(__file__).parents[2] / "docs" / "settings.md").read_text("utf-8")


REFUSED = [
    ({"objective": "within"}, "as in within=30", "as in --within 30"),
    ({"objective": "mean", "slack": 0.1}, "with distance_limit", "with --distance-limit"),
    ({"k": "auto"}, "as in distance_limit=30", "as in --distance-limit 30"),
    ({"effort": 0, "objective": "squares"}, "objective='squares'. Use effort=1", "--objective squares. Use --effort 1"),
    ({"effort": 0, "slack": 0.1}, "slack=0.1. Use effort=1", "--slack 0.1. Use --effort 1"),
    ({"effort": 0, "distance_limit": 0}, "distance_limit=0.0. Use", "--distance-limit 0.0. Use"),
    ({"effort": 0, "k": "auto", "distance_limit": 5}, "5.0. Use effort=1", "5.0. Use --effort 1"),
    ({"slack": -1}, "slack must be a share", "--slack must be a share"),
    ({"distance_limit": float("nan")}, "distance_limit must be a finite", "--distance-limit must be a finite"),
    ({"objective": "median"}, "one of worst, mean, squares, within", "one of worst, mean, squares, within"),
]


@pytest.mark.parametrize("command", ["fit", "sweep"])
@pytest.mark.parametrize(("asked", "in_python", "in_flags"), REFUSED)
def test_senseless_goals_are_refused_before_any_row_is_read(command, asked, in_python, in_flags, tmp_path, capsys):
    asked = {"k": 2} | asked
    with pytest.raises(InputError, match=in_python):
        getattr(spark_fair, command)(Unreadable(), **asked)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in asked.items()]
    assert cli.main([command, "absent.csv", "--features=x", f"--output={tmp_path / 'out'}", *flags]) == 2
    assert in_flags in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_an_audit_does_not_choose_k():
    with pytest.raises(InputError, match="k must be a whole number; got 'auto'"):
        spark_fair.audit(Unreadable(), [[0.0]], k="auto")
