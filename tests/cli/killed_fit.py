"""Runs a fit once to learn its stages, then again for each of them in a process that is killed as the stage begins.

Usage: python killed_fit.py OLD_RESULT FIT_WORDS... The folder killed/STAGE starts as a copy of OLD_RESULT.
"""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

from spark_fair.cli import main
from spark_fair.cli.console import Console

if __name__ == "__main__":
    old, *words = sys.argv[1:]
    assert main([*words, "--output", "whole"]) == 0
    for stage in json.loads(Path("whole/summary.json").read_text(encoding="utf-8"))["stages"]:
        folder = shutil.copytree(old, f"killed/{stage}")
        if os.fork() == 0:
            Console.show_stage = lambda _, name, fatal=stage: name == fatal and os.kill(os.getpid(), signal.SIGKILL)
            os._exit(main([*words, "--output", folder, "--overwrite"]))
        assert os.waitstatus_to_exitcode(os.wait()[1]) == -signal.SIGKILL
