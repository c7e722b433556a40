import re

import click
import pytest

from spark_fair.cli import main
from spark_fair.cli.commands import commands
from spark_fair.cli.help import FIRST_RUN, GroupedCommand


def flags_by_heading(text):
    sections = re.findall(r"^(\S[^\n]*):\n((?: .*\n?)+)", text, re.M)
    return {heading: re.findall(r"^  (?:-h, )?(--[\w-]+)", lines, re.M) for heading, lines in sections}


def shown(name, capsys):
    assert main([name, "--help"]) == 0
    return flags_by_heading(capsys.readouterr().out)


def test_the_help_of_fit_leads_with_the_flags_of_a_first_run(capsys):
    first, *_ = shown("fit", capsys).items()
    assert first == (FIRST_RUN, ["--lat", "--lon", "--features", "--weight", "--id", "--k", "--output"])


@pytest.mark.parametrize("name", commands.commands)
def test_each_flag_is_shown_once_and_the_required_ones_come_first(name, capsys):
    sections = shown(name, capsys)
    flags = [param for param in commands.commands[name].params if isinstance(param, click.Option)]
    listed = [flag for section in sections.values() for flag in section]
    assert sorted(listed) == sorted(["--help", *(flag.opts[0] for flag in flags)])
    assert next(iter(sections)) == FIRST_RUN
    assert {flag.opts[0] for flag in flags if flag.required} <= set(sections[FIRST_RUN])
    assert max(map(len, sections.values())) <= 12


def test_a_flag_that_no_heading_lists_follows_the_one_declared_before_it():
    flags = [click.Option([flag]) for flag in ("--slack", "--alpha", "--beta", "--k")]
    command = GroupedCommand("fit", params=flags)
    sections = flags_by_heading(command.get_help(click.Context(command)))
    assert (sections[FIRST_RUN], sections["The goal"]) == (["--k"], ["--alpha", "--beta", "--slack"])
