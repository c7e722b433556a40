"""The `spark-fair` command: its flags, its config file, its console and its exit status."""

from spark_fair.cli.program import job_main, main

__all__ = ["job_main", "main"]
