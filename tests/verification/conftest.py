from tests.cli.conftest import cli, fit, in_empty_folder, no_report, out, towns

__all__ = ["cli", "fit", "in_empty_folder", "no_report", "out", "towns"]
