"""The memory, disk and cores that a fit takes, sampled while it runs."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

import psutil
from pyspark import SparkContext


@dataclass
class Usage:
    """`peaks` are megabytes. "driver" is this process, and "worker" the largest Python worker."""

    peaks: Counter[str] = field(default_factory=Counter)
    cores: float = 0.0

    def note(self, role: str, size: int) -> None:
        self.peaks[role] = max(self.peaks[role], size >> 20)


@contextmanager
def watched(context: SparkContext) -> Iterator[Usage]:
    """`cores` is the mean number that the whole machine kept busy, so nothing else should be running."""
    usage, done, driver = Usage(), threading.Event(), psutil.Process()

    def watch() -> None:
        others: list[psutil.Process] = []
        for turn in range(10**9):
            if turn % 10 == 0:  # these cost more than reading sizes
                others, stored = driver.children(recursive=True), list(context._jsc.sc().getRDDStorageInfo())
                usage.note("blocks in memory", sum(rdd.memSize() for rdd in stored))
                usage.note("blocks on disk", sum(rdd.diskSize() for rdd in stored))
            for process in [driver, *others]:
                with suppress(psutil.Error):
                    role = "driver" if process is driver else "JVM" if process.name() == "java" else "worker"
                    usage.note(role, process.memory_info().rss)
            if done.wait(0.2):
                return

    watcher = threading.Thread(target=watch)
    psutil.cpu_percent()
    watcher.start()
    try:
        yield usage
    finally:
        usage.cores = psutil.cpu_percent() / 100 * psutil.cpu_count()
        done.set()
        watcher.join()


def cpu_seconds() -> float:
    """Return the CPU time so far of this process and of all below it, such as Spark's JVM and its workers."""
    total = 0.0
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])  # its own, and that of its children that have ended
    return total
