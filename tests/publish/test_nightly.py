import json

import pytest

from tests.cli.conftest import centers, contents, summary


@pytest.fixture
def runs(tmp_path):
    return tmp_path / "runs"


@pytest.fixture
def night(fit):
    def call(day, *words, **keywords):
        return fit("--output", "runs/{date}", "--run-date", f"2025-01-{day:02}", *words, **keywords)

    return call


def latest(runs):
    return json.loads((runs / "latest.json").read_text())["path"]


def test_the_date_fills_the_input_and_the_output(night, towns, runs):
    towns[:50].to_csv("towns-2025-01-02.csv", index=False)
    night(2, source="towns-{date}.csv")
    claim = summary(runs / latest(runs))
    assert (claim["run_date"], claim["rows"], latest(runs)) == ("2025-01-02", 50, "2025-01-02")


def test_a_retry_redoes_nothing_but_mends_the_pointer(night, runs):
    first = night(2).out
    before = contents(runs)
    (runs / "latest.json").unlink()
    again = night(2).out
    assert again.splitlines()[:-1] == first.splitlines()[:-1]
    assert "Already done" in again
    assert contents(runs) == before


def test_a_retry_with_other_settings_or_input_needs_overwrite(night, towns, runs):
    night(2)
    assert "differs from this run in: k, seed." in night(2, "--k", 4, "--seed", 1, status=2).err
    towns[1:].to_csv("towns.csv", index=False)
    assert "differs from this run in: input." in night(2, status=2).err
    night(2, "--overwrite")
    assert summary(runs / "2025-01-02")["rows"] == len(towns) - 1


def test_a_backfill_starts_from_an_earlier_date_and_leaves_the_pointer(night, runs):
    for day in (1, 5, 3):
        night(day, "--previous", "runs")
    assert summary(runs / "2025-01-03")["changes"]["previous"] == "runs/2025-01-01"
    assert latest(runs) == "2025-01-05"


@pytest.mark.parametrize("previous", ["runs", "runs/latest.json", "runs/{date}"])
def test_the_first_night_just_fits_and_the_second_keeps_its_centers(night, runs, previous):
    assert "starts afresh" in night(1, "--previous", previous).err
    assert summary(runs / "2025-01-01")["changes"] is None
    assert "Since runs/2025-01-01: 5 centers kept, 0 moved." in night(2, "--previous", previous, "--seed", 9).out
    assert centers(runs / "2025-01-02").equals(centers(runs / "2025-01-01"))


def test_what_moved_is_reported(fit, towns, out):
    fit("--previous", "out")
    before = centers(out)
    towns[towns["name"] != before["name"][0]].to_csv("towns.csv", index=False)
    done = fit("--previous", "out", "--overwrite")
    changes, is_same = summary(out)["changes"], centers(out)["name"] == before["name"]
    assert changes["kept"] == before["cluster"][is_same].tolist()
    assert [move["cluster"] for move in changes["moved"]] == before["cluster"][~is_same].tolist()
    assert f"{(~is_same).sum()} moved" in done.out


def test_a_previous_run_on_other_coordinates_is_refused(fit, towns):
    fit()
    other = ["--lat", "latitude", "--lon", "east"]
    towns.rename(columns={"longitude": "east"}).to_csv("towns.csv", index=False)
    assert "Leave out --previous" in fit(*other, "--previous", "out", "--output", "next", status=2).err


@pytest.mark.parametrize("gate", ["--max-cost", "--max-fairness"])
def test_a_failed_gate_keeps_the_evidence_and_is_never_the_latest_or_the_previous(night, runs, gate):
    night(1, gate, 1000)
    done = night(2, gate, 0.1, status=4)
    failed = runs / "2025-01-02"
    assert f"is above {gate} 0.1" in done.err
    assert len(summary(failed)["failed_gates"]) == 1
    assert len(centers(failed)) == 5
    assert not list(failed.rglob("_SUCCESS"))
    assert latest(runs) == "2025-01-01"
    night(3, "--previous", "runs")
    assert summary(runs / "2025-01-03")["changes"]["previous"] == "runs/2025-01-01"
    night(2)
    assert (failed / "_SUCCESS").exists()


def test_a_failed_gate_does_not_cost_a_finished_result(fit, out):
    fit()
    before = contents(out)
    assert "out/_rejected" in fit("--overwrite", "--k", 1, "--max-cost", 1, status=4).out
    assert before.items() < contents(out).items()
    assert summary(out / "_rejected")["k"] == 1
