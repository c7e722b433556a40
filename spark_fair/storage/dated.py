"""Dated output folders, and the `latest.json` beside them that names the newest good one."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from spark_fair.errors import InputError, OutputError
from spark_fair.storage.date_layout import PLACEHOLDER, dated_parts, day_in, fill, shape_of
from spark_fair.storage.location import Location, to_json
from spark_fair.storage.lock import Lock
from spark_fair.storage.publishing import is_finished

LATEST = "latest.json"
DATE = "{date}"

_ANY_DAY = date(2025, 11, 23)


@dataclass(frozen=True)
class Series:
    """The runs below `root`. `pattern` is a run's path from there, with `{date}` in its first part."""

    root: Location
    pattern: str = DATE

    @classmethod
    def of_output(cls, template: str, locate: Callable[[str], Location]) -> Series | None:
        """Return the series that `--output` continues, or None if it has no `{date}`."""
        first = PLACEHOLDER.search(template)
        if first is None:
            return None
        cut = template.rfind("/", 0, first.start()) + 1
        pattern = template[cut:].rstrip("/")
        layout = "/".join(dated_parts(pattern))
        if day_in(_ANY_DAY.strftime(layout), layout) != _ANY_DAY:
            raise InputError(f"The folders {template} do not tell their day. Give it whole, as in {{date:%Y/%m/%d}}.")
        return cls(locate(template[:cut] or "."), pattern)

    @classmethod
    def at(cls, place: Location) -> Series:
        """Return the series in the folder `place`, or the one that has `place` as its `latest.json`."""
        root = place.parent if place.name == LATEST else place
        pattern = (root / LATEST).read_json().get("pattern")
        first = PLACEHOLDER.search(pattern) if isinstance(pattern, str) else None
        return cls(root, first.string) if first and "/" not in first.string[: first.start()] else cls(root)

    def folder(self, day: date) -> Location:
        return self.root / fill(self.pattern, day)

    def newest(self, before: date = date.max) -> Location | None:
        """Return the newest finished run whose date is earlier than `before`."""
        day = self._newest_day(before)
        return None if day is None else self.folder(day)

    def oldest(self, after: date) -> Location | None:
        """Find the first finished run whose date is later than `after`."""
        folders = (self.folder(day) for day in self._days() if day > after)
        return next(filter(is_finished, folders), None)

    def check_pointer(self) -> None:
        """Refuse a `latest.json` that is a stranger's, or that follows another series."""
        pointer = self.root / LATEST
        if not pointer.exists():
            return
        content = pointer.read_json()
        if content.get("written_by") != "spark-fair" and pointer.exists():
            raise OutputError(f"spark-fair did not write {pointer}, or it is damaged. Move it away and run again.")
        if content.get("pattern", self.pattern) != self.pattern:
            raise OutputError(
                f"{pointer} follows the folders {content['pattern']}, not {self.pattern}. "
                "Give each series of runs a parent folder of its own, as in runs/clinics/{date}."
            )

    def update_pointer(self) -> None:
        """Point `latest.json` at the newest finished run, unless it names a later one that is only being replaced."""
        with Lock(self.root / ".latest", self.root / LATEST, patient=True):
            self.check_pointer()
            day = self._newest_day(date.max)
            named = _parse((self.root / LATEST).read_json().get("run_date"))
            if day is None or day == named or (named and named > day and self.folder(named).exists()):
                return
            content = {
                "written_by": "spark-fair",
                "run_date": day.isoformat(),
                "path": fill(self.pattern, day),
                "pattern": self.pattern,
            }
            (self.root / LATEST).replace_text(to_json(content))

    def _newest_day(self, before: date) -> date | None:
        earlier = [day for day in reversed(self._days()) if day < before]
        return next((day for day in earlier if is_finished(self.folder(day))), None)

    def _days(self) -> list[date]:
        """List the dates that have a folder, finished or not, in order."""
        parts = dated_parts(self.pattern)
        paths = [""]
        for shape in map(shape_of, parts):
            names = ((above, name) for above in paths for name in (self.root / above if above else self.root).names())
            paths = [f"{above}/{name}".lstrip("/") for above, name in names if shape.fullmatch(name)]
        return sorted(filter(None, (day_in(path, "/".join(parts)) for path in paths)))


def _parse(text: object) -> date | None:
    with suppress(ValueError):
        return date.fromisoformat(str(text))
    return None
