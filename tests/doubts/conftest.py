from tests.cli.conftest import cli, in_empty_folder, no_report  # noqa: F401
