"""Dated output folders, and the `latest.json` beside them that names the newest good one."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from spark_fair.errors import InputError
from spark_fair.storage.location import Location, to_json
from spark_fair.storage.lock import Lock
from spark_fair.storage.publishing import is_finished

LATEST = "latest.json"
DATE = "{date}"


@dataclass(frozen=True)
class Series:
    """The runs below `root`. `pattern` is a run's path from there, with `{date}` in its first part."""

    root: Location
    pattern: str = DATE

    @classmethod
    def of_output(cls, template: str, locate: Callable[[str], Location]) -> Series | None:
        """Return the series that `--output` continues, or None if it has no `{date}`."""
        if DATE not in template:
            return None
        cut = template.rfind("/", 0, template.index(DATE)) + 1
        return cls(locate(template[:cut] or "."), template[cut:].rstrip("/"))

    @classmethod
    def at(cls, place: Location) -> Series:
        """Return the series in the folder `place`, or the one that has `place` as its `latest.json`."""
        root = place.parent if place.name == LATEST else place
        pattern = (root / LATEST).read_json().get("pattern")
        return cls(root, pattern) if isinstance(pattern, str) and DATE in pattern.partition("/")[0] else cls(root)

    def folder(self, day: date) -> Location:
        return self.root / self.pattern.replace(DATE, day.isoformat())

    def newest(self, before: date = date.max) -> Location | None:
        """Return the newest finished run whose date is earlier than `before`."""
        day = self._newest_day(before)
        return None if day is None else self.folder(day)

    def check_pointer(self) -> None:
        """Refuse a `latest.json` that is a stranger's, or that follows another series."""
        pointer = self.root / LATEST
        if not pointer.exists():
            return
        content = pointer.read_json()
        if content.get("written_by") != "spark-fair" and pointer.exists():
            raise InputError(f"spark-fair did not write {pointer}, or it is damaged. Move it away and run again.")
        if content.get("pattern", self.pattern) != self.pattern:
            raise InputError(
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
                "path": self.pattern.replace(DATE, day.isoformat()),
                "pattern": self.pattern,
            }
            (self.root / LATEST).replace_text(to_json(content))

    def _newest_day(self, before: date) -> date | None:
        shape = re.compile(r"(\d{4}-\d\d-\d\d)".join(map(re.escape, self.pattern.partition("/")[0].split(DATE))))
        days = [_parse(match[1]) for name in self.root.names() if (match := shape.fullmatch(name))]
        earlier = sorted((day for day in days if day and day < before), reverse=True)
        return next((day for day in earlier if is_finished(self.folder(day))), None)


def _parse(text: object) -> date | None:
    with suppress(ValueError):
        return date.fromisoformat(str(text))
    return None
