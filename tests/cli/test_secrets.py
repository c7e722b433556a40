"""No password reaches a summary, a report or a log."""

import json
import logging
from pathlib import Path

import pytest

from tests.cli.conftest import PLACES, contents, summary

FIT = ["fit", *PLACES, "--k", 2, "--effort", 0, "--output", "out"]
LOGIN = "url=jdbc:madeup:thin:scott/tiger1@SALES"


@pytest.mark.parametrize("log", ["text", "json"])
def test_what_a_library_says_of_an_option_is_hidden(cli, monkeypatch, log):
    def refuse(*_):
        logging.getLogger("library").warning("Trying tiger1 and opensesame.")
        raise RuntimeError("Denied: " + "/".join(["scott", "tiger" + "1"]))

    monkeypatch.setattr("spark_fair.job.fit.publish", refuse)
    Path("job.toml").write_text(f'option = ["{LOGIN}", "auth.pass=opensesame"]')
    done = cli(*FIT, "towns.csv", "--config", "job.toml", "--log-format", log, "--verbose", status=1)
    assert "Trying (hidden) and (hidden)." in done.err and "Denied: (hidden)/(hidden)" in done.err


@pytest.mark.parametrize("log", ["text", "json"])
def test_a_usage_error_shows_no_password(cli, log):
    done = cli(*FIT, "towns.csv", "s3a://me:tiger1@bucket/x?sig=tiger2", "--log-format", log, status=2)
    assert "s3a://bucket/x?sig=(hidden)" in done.err and "tiger" not in done.err


def test_a_path_loses_its_secrets_everywhere(cli, towns, tmp_path):
    uri = f"file://me:tiger1@localhost{tmp_path}"
    words = [f"{uri}/towns.csv", "--sites", f"{uri}/towns.csv", "--previous", f"{uri}/none", "--run-date", "2025-01-31"]
    words += ["--output", f"{uri}/out", "--log-format", "json", "--verbose"]
    done = cli(*FIT, *words)
    assert "tiger" not in done.out + done.err and not any(b"tiger" in each for each in contents(Path("out")).values())
    assert summary(Path("out"))["settings"]["sites"] == f"file://localhost{tmp_path}/towns.csv"
    assert "Already done" in cli(*FIT, *words).out


def test_a_retry_notices_a_changed_option_that_is_not_shown(cli, towns, spark):
    towns.to_parquet("towns.parquet")
    words = [*FIT, "towns.parquet", "--run-date", "2025-01-31", "--where", "name != 'Nobody'", "--log-format", "json"]
    done = cli(*words, "--option", LOGIN, "--option", "mergeSchema=true")
    assert summary(Path("out"))["settings"]["option"] == {"url": "(hidden)", "mergeSchema": "true"}
    assert "tiger" not in done.err and not any(b"tiger" in each for each in contents(Path("out")).values())
    assert json.loads(done.err.splitlines()[-1])["summary"]["input"]["where"] == "name != ..."
    assert "Nobody" not in Path("out/report.html").read_text("utf-8")
    assert "Already done" in cli(*words, "--option", LOGIN, "--option", "mergeSchema=true").out
    assert "secrets_digest" in cli(*words, "--option", f"{LOGIN}2", "--option", "mergeSchema=true", status=2).err
