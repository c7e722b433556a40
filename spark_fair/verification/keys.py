"""Which keys a summary must have, and which of them are no figures."""

from collections.abc import Iterator
from typing import Any

from spark_fair.errors import InputError
from spark_fair.results.groups import column_for
from spark_fair.settings import CAPACITIES
from spark_fair.verification.claims import Stated, Unchecked, Verdict, unless

_HOW = "says how the run went, which the input cannot confirm"
_QUESTION = "is the question, which the checks take as given"
_WORDS = "holds sentences, and no figures"
NO_FIGURES = {
    **dict.fromkeys(("format_version", "version", "engine", "application_id", "stages", "encodings"), _HOW),
    **dict.fromkeys(("trace", "time_limit_reached"), f"{_HOW}, apart from its end and its cause"),
    **dict.fromkeys(("command", "run_date", "settings", "left_open", "input", "accepted"), _QUESTION),
    **dict.fromkeys(("warnings", "failed_gates"), _WORDS),
}

_SETTING_TYPES: dict[str, Any] = {
    **dict.fromkeys(("weight", "id", "point", "group", "site_id", "unit", "metric"), str),
    **dict.fromkeys(("sites", "distances", "fixed_centers", "compare", "roads", "mode"), str),
    **dict.fromkeys(("cluster_column", "distance_column", "outlier_column"), str),
    **dict.fromkeys(("features", "places", "pair_columns", "site_coordinates"), list),
    **dict.fromkeys(("keep_columns", "export", "accept"), list),
    **dict.fromkeys(("demand", "capacity_column", "min_load_column"), str),
    "backup": bool,
    "unreachable": int | float | str,
}
_INPUT_TYPES: dict[str, Any] = {
    **dict.fromkeys(("format", "where", "delimiter", "encoding", "decimal", "layer"), str),
    **dict.fromkeys(("header", "skip_rows"), int),
}

_OF_EVERY_RUN = ("rows", "dropped", "features", "unit")
_OF_EVERY_PLAN = (
    *("k", "alpha", "algorithm", "cost", "fairness", "fairness_witnessed"),
    *("alpha_met", "alpha_feasible", "cost_lower_bound", "min_alpha_lower_bound"),
)
_OF_LATER_PLANS = (
    *("slack", "limit", "optimal", "comparison"),
    *("mean_distance", "objective_value", "objective_bound", "objective_optimal"),
)
_OF_EVERY_FIT = ("centers", "epsilon", "fixed_clusters", "worst_rows", "farthest_rows", "changes")
_OF_LATER_FITS = (
    *("total_weight", "unreachable_weight", "outliers", "within_distance", "groups", "objective"),
    *("cost_before_slack", "k_lower_bound", "k_without_alpha", "fresh_mean_distance", "alternative"),
)
_OF_A_BACKUP = ("backup", "within_distance_twice")
_OF_CAPACITIES = ("largest_load", "least_load", "diverted_weight", "loads")
_OF_THE_LATEST = ("metric", "table_sites", "total_weight")
_OF_SOME_CASES = (
    *("folder", "auto", "auto_k", "k_lower_bound", "limit_met", "workable_alpha", "workable_k"),
    *("better_weight", "worse_weight", "largest_increase"),
    *("max_opened", "max_opened_met", "opened", "closed"),
)


def check_types(summary: dict[str, Any]) -> None:
    """Refuse a summary in which something that tells how to open the input is neither null nor of its type."""
    for part, kinds in (("settings", _SETTING_TYPES), ("input", _INPUT_TYPES)):
        for name, kind in kinds.items():
            value = summary[part].get(name)
            is_list_of_others = isinstance(value, list) and not all(isinstance(each, str) for each in value)
            if is_list_of_others or not isinstance(value, kind | None):
                raise InputError(f"The summary is damaged: its {part}.{name} has the wrong type.")
    if not isinstance(summary.get("accepted", {}), dict):
        raise InputError("The summary is damaged: its accepted has the wrong type.")


def key_findings(summary: dict[str, Any], stated: Stated) -> Iterator[Verdict]:
    """Find the figures that are missing, and those that no check knows. `stated` is one of the summary's plans."""
    of_run = [*_OF_EVERY_RUN]
    of_plan = [*_OF_EVERY_PLAN]
    later_of_run = ["sites"]
    later_of_plan = [*_OF_LATER_PLANS]
    is_fit = summary["command"] == "fit"
    if is_fit:
        of_plan += _OF_EVERY_FIT
        later_of_plan += _OF_LATER_FITS
    else:
        of_run.append("cases")
        later_of_plan += map(column_for, summary["settings"].get("within") or ())
    known = {*NO_FIGURES, *of_run, *of_plan, *later_of_run, *later_of_plan, "roads", *_OF_THE_LATEST}
    known |= set(_OF_A_BACKUP if is_fit else _OF_SOME_CASES)
    if any(summary["settings"].get(name) is not None for name in CAPACITIES):
        known |= set(_OF_CAPACITIES)
        of_plan += _OF_CAPACITIES
    if "backup" in summary["settings"]:
        of_run += _OF_A_BACKUP
    if not stated.is_early:
        of_run += later_of_run
        of_plan += later_of_plan
    if not stated.is_before_doubts:
        of_run += _OF_THE_LATEST
    plans = [summary] if is_fit else summary["cases"]
    missing = {name for name in of_run if name not in summary}
    missing |= {name for plan in plans for name in of_plan if name not in plan}
    yield unless("summary.json", {f"it lacks {', '.join(sorted(missing))}": missing}, "it has all its figures")
    for name in sorted(set(summary).union(*plans) - known):
        yield Unchecked(name, "this release knows no such figure.")
