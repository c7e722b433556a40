"""What makes a short task cheap in one of Spark's Python workers.

The changes last as long as the worker does, and other people's tasks may run there later. So they are made only where
the worker's environment asks for them: in a session that the command starts, and in the workers that classic Spark
keeps for our passes alone.
"""

import ctypes
import gc
import os
import sys
from contextlib import suppress
from functools import cache
from zipimport import zipimporter

SWITCH = "SPARK_FAIR_TUNE_WORKERS"

# These two options of mallopt are from glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def tune_worker() -> None:
    """Tune this worker if the switch is on. Call it at the start of a task.

    Between tasks a worker collects garbage, and has each importer read its zip's index again. With Numba and pandas
    loaded, that takes longer than most passes. So what imports leave behind is frozen, whenever there is more of it,
    and zip importers are dropped, to be made anew if they are needed.
    """
    if os.environ.get(SWITCH) != "1":
        return
    _keep_heap()
    _freeze_imports(len(sys.modules))
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimporter):
            del sys.path_importer_cache[path]


@cache
def _freeze_imports(_modules: int) -> None:
    gc.freeze()


@cache
def _keep_heap() -> None:
    """Keep glibc from giving each block's memory back to the system, only to fault it in again for the next."""
    with suppress(AttributeError, OSError, TypeError):  # another C library
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 192 << 20)
