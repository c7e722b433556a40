"""The `spark-fair` command: from words to a command, and from its outcome to an exit status."""

import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import click

from spark_fair.cli.commands import commands
from spark_fair.cli.options import configure_early
from spark_fair.cli.process import Run
from spark_fair.core.spelling import FLAGS, spelled_as
from spark_fair.errors import SparkFairError, StoreError
from spark_fair.storage.location import may_pass

log = logging.getLogger(__name__)

_STOPPED = 128  # By custom, the status after a signal is this plus its number.


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line on `argv`, or on the process's arguments. Returns the exit status."""
    return _as_process(_run(sys.argv[1:])) if argv is None else _run(list(argv))


def job_main(argv: Sequence[str] | None = None) -> int:
    """`main` for a spark-submit job, where words that name no command are those of `fit`."""
    words = list(sys.argv[1:] if argv is None else argv)
    status = _run(words if words and words[0] in commands.commands else ["fit", *words])
    return _as_process(status) if argv is None else status


def _as_process(status: int) -> int:
    """Return the status of a run that has cleaned up, or end the process here if a signal left threads at work.

    Python would wait for those threads, and compiled code cannot be interrupted.
    """
    is_waiting = any(not thread.daemon for thread in threading.enumerate() if thread is not threading.current_thread())
    if status > _STOPPED and is_waiting:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    return status


def _run(words: list[str]) -> int:
    with Run() as run, spelled_as(FLAGS):
        run.console.conceal(_as_values(words))
        configure_early(run, words)
        try:
            with run.interruptible(), commands.make_context("spark-fair", words, obj=run) as context:
                commands.invoke(context)
            return 0
        except click.exceptions.Exit as done:
            return done.exit_code
        except click.ClickException as error:
            if run.console.is_json:
                return _failed(error.exit_code, "usage", error.format_message())
            error.show(usage := io.StringIO())
            click.echo(run.console.public(usage.getvalue()), err=True, nl=False)
            return error.exit_code
        except KeyboardInterrupt:
            number = run.stop_signal or signal.SIGINT
            return _failed(_STOPPED + number, "stopped", f"Stopped by {number.name}.")
        except SparkFairError as error:
            return _failed(error.exit_status, error.kind, str(error))
        except OSError as error:
            kind = StoreError.kind if may_pass(error) else SparkFairError.kind
            return _failed(1, kind, f"A file could not be read or written: {error}")
        except Exception:
            return _failed(1, SparkFairError.kind, "The run failed unexpectedly.", with_traceback=True)


def _as_values(words: list[str]) -> dict[str, Any]:
    """Pick the reader options from words that may yet fail to parse. Any other word may be a URI."""
    options = [word for flag, word in pairwise(words) if flag == "--option"]
    options += [word.removeprefix("--option=") for word in words if word.startswith("--option=")]
    return {**{str(at): word for at, word in enumerate(words)}, "option": options}


def _failed(status: int, kind: str, message: str, *, with_traceback: bool = False) -> int:
    if not with_traceback:
        log.debug("The error arose here.", exc_info=True)
    log.error("%s", message, exc_info=with_traceback, extra={"fields": {"exit_status": status, "error_kind": kind}})
    return status
