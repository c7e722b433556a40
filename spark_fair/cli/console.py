"""Standard error: log lines as text or JSON and, on a terminal, the stage that is running and how the search stands."""

from __future__ import annotations

import json
import logging
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import datetime, timezone
from typing import TYPE_CHECKING, Any

from spark_fair.core.redaction import HIDDEN, redacted, secrets_in, without_secrets
from spark_fair.request import today

if TYPE_CHECKING:
    from rich.progress import Progress

    from spark_fair.core import stages

log = logging.getLogger(__name__)

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LEAST_SECRET = 4  # A shorter text would be found in every message.
_NOISY_LOGGERS = ("py4j", "DataFrameQueryContextLogger", "SQLQueryContextLogger")


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a value from a file cannot drive the terminal."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


class Console(logging.Handler):
    """Takes the process's log records and warnings for the length of a command."""

    def __init__(self) -> None:
        super().__init__()
        self.is_json = False
        self.is_verbose = False
        self.run_date = today()
        self._progress: Progress | None = None
        self._secrets: set[str] = set()

    def conceal(self, values: Mapping[str, Any]) -> None:
        """Keep the secrets in these flags out of every later line, in whatever form a library quotes them."""
        options = [pair.partition("=")[::2] for pair in values.get("option") or ()]
        found = secrets_in({}, [value for value in values.values() if isinstance(value, str)])
        found += [secret for name, value in options for secret in secrets_in({name: value}, [])]
        self._secrets |= {secret for secret in found if len(secret) >= _LEAST_SECRET}

    def public(self, text: str) -> str:
        """Return `text` without the secrets of the flags, and without those of any URI."""
        text = without_secrets(text)
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", HIDDEN, text)
        return text

    @contextmanager
    def installed(self) -> Iterator[None]:
        ours = logging.getLogger("spark_fair")
        with ExitStack() as undo, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"pyspark\b")
            warnings.filterwarnings("ignore", message="PySpark does not yet fully support")
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            undo.callback(ours.setLevel, ours.level)
            ours.setLevel(logging.DEBUG)
            logging.root.addHandler(self)
            undo.callback(logging.root.removeHandler, self)
            undo.callback(self.end_progress)
            yield

    def filter(self, record: logging.LogRecord) -> bool:
        if self.is_verbose:
            return True
        is_noise = record.name.startswith(_NOISY_LOGGERS) or "py4j" in record.pathname
        return record.levelno >= logging.INFO and not is_noise

    def emit(self, record: logging.LogRecord) -> None:
        line = self._json_line(record) if self.is_json else self._text_line(record)
        if self._progress:
            self._progress.console.print(line, markup=False, highlight=False, emoji=False, soft_wrap=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def show_stage(self, name: str) -> None:
        if self.is_json or not sys.stderr.isatty():
            level = logging.INFO if self.is_json else logging.DEBUG
            log.log(level, "Stage: %s", name, extra={"fields": {"stage": name}})
            return
        progress = self._progress = self._progress or _start_progress()
        known = {task.description: task.id for task in progress.tasks}
        for task in known.values():
            progress.update(task, total=1, completed=1)
        if name in known:
            progress.remove_task(known[name])
        progress.add_task(name, total=None, figures="")

    def show_progress(self, point: stages.Progress) -> None:
        """Show the search's own figures, which are not yet checked on all rows."""
        text = point.in_words()
        if self._progress:
            for task in self._progress.tasks:
                self._progress.update(task.id, figures=text if task.description == "refine" else "")
        else:
            log.debug("At effort %.2f: %s", point.effort, text, extra={"fields": vars(point)})

    def end_progress(self) -> None:
        progress = self._progress
        self._progress = None
        if progress:
            progress.stop()

    def _text_line(self, record: logging.LogRecord) -> str:
        label = ""
        if record.levelno >= logging.ERROR:
            label = "Error: "
        elif record.levelno >= logging.WARNING:
            label = "Warning: "
        return printable(label + self.public(logging.Formatter().format(record)))

    def _json_line(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, timezone.utc).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": self.public(record.getMessage()),
            "run_date": self.run_date.isoformat(),
            **redacted(getattr(record, "fields", {})),
        }
        if record.exc_info:
            entry["traceback"] = self.public(logging.Formatter().formatException(record.exc_info))
        return json.dumps(entry, default=str)


def _start_progress() -> Progress:
    import rich.console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    progress = Progress(
        SpinnerColumn("line", finished_text="+"),
        TextColumn("{task.description}", markup=False),
        TimeElapsedColumn(),
        TextColumn("{task.fields[figures]}", markup=False),
        console=rich.console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    progress.start()
    return progress
