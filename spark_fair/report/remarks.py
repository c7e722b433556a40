"""What a reader must know so as not to misread a figure, in the sentences that the closing lines and the page share."""

from spark_fair.report.wording import Summary


def has_listed_sites(summary: Summary) -> bool:
    """Tell whether centers could stand only at listed sites. A table of distances lists its sites too."""
    settings = summary["settings"]
    return bool(summary.get("sites") or settings.get("sites")) or settings.get("metric") == "precomputed"


def site_lines(summary: Summary) -> list[str]:
    """Warn that listed sites lengthen the fair radii, which makes any plan look fairer."""
    if not has_listed_sites(summary):
        return []
    return [
        "No fair radius here is less than the way to the nearest site. So this fairness is measured against what "
        "the sites allow: do not compare it with that of a run with other sites, or with none."
    ]


def time_limit_lines(summary: Summary) -> list[str]:
    if not summary.get("time_limit_reached"):
        return []
    seconds = summary["settings"].get("time_limit")
    flag = "--time-limit" if seconds is None else f"--time-limit {seconds:.10g}"
    return [
        f"The run was cut short by {flag}. The figures are true, but a longer run may find a better plan or prove "
        "more, and another run may give another plan."
    ]


def longer_search(summary: Summary) -> str:
    """Name what would let the search go on."""
    return "a longer --time-limit" if summary.get("time_limit_reached") else "a higher --effort"
