"""How a call from Python tells of a long search: in the log, and on one line of a notebook."""

import logging
import sys
import time
from typing import Any

from spark_fair.core.stages import Progress, Stages

log = logging.getLogger(__name__)

_QUIET_SECONDS = 2  # A shorter call shows nothing in a notebook.


def stages_with_progress() -> Stages:
    """Return the stages for one call, which report as they go."""
    teller = _Teller()
    return Stages(teller.tell_stage, teller.tell_progress)


class _Teller:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._stages: set[str] = set()
        self._figures = ""
        self._line: Any = None

    def tell_stage(self, name: str) -> None:
        if name not in self._stages:
            self._stages.add(name)
            log.info("Stage: %s", name)
        self._show()

    def tell_progress(self, point: Progress) -> None:
        log.info("At effort %.2f: %s", point.effort, point.in_words())
        self._figures = f", the search had {point.in_words()}"
        self._show()

    def _show(self) -> None:
        seconds = time.monotonic() - self._started
        if seconds < _QUIET_SECONDS or not _is_notebook():
            return
        content = {"text/plain": f"spark-fair: after {seconds:.0f} s{self._figures or ', still preparing'}"}
        if self._line is None:
            self._line = sys.modules["IPython"].display.display(content, raw=True, display_id=True)
        else:
            self._line.update(content, raw=True)


def _is_notebook() -> bool:
    """Tell whether this process is the kernel of a notebook. Such a process has imported IPython by itself."""
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")
