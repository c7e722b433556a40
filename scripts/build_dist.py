"""Build what a cluster needs: `python scripts/build_dist.py FOLDER`.

    spark_fair-*.whl     for pip
    spark_fair.zip       for --py-files
    environment.tar.gz   for --archives: the dependencies, and a bin/python that finds them

The archive copies the packages of the running environment, so executors get the very versions of a driver that runs
in it. Spark is left out: every node has its own. The router is among them if it is installed.
"""

import io
import shutil
import sys
import tarfile
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

import click
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

PROJECT = Path(__file__).resolve().parents[1]

# A packed virtual environment would link to the builder's interpreter by its path. This needs only the same version.
_LAUNCHER = """\
#!/bin/sh
if ! command -v {python} >/dev/null; then
    echo "spark-fair's environment archive was built for {python}, which is not on this node's PATH." >&2
    exit 127
fi
PYTHONPATH="${{PYTHONPATH:+$PYTHONPATH:}}$(cd "$(dirname "$0")/../packages" && pwd)" exec {python} -s "$@"
"""
# Python runs no .pth file of a folder on PYTHONPATH. On Python 3.12, Spark 3.5 needs the one that supplies distutils.
_SITE_HOOK = """\
import os
import site

site.addsitedir(os.path.dirname(__file__))
"""


def build_code(folder: Path) -> list[Path]:
    """Build the wheel, and copy it under a name that --py-files accepts."""
    (wheel,) = WheelBuilder(str(PROJECT)).build(directory=str(folder), versions=["standard"])
    return [Path(wheel), Path(shutil.copy(wheel, folder / "spark_fair.zip"))]


def dependencies() -> list[metadata.Distribution]:
    """List the installed packages that pyproject.toml asks for, directly or not, other than Spark."""
    found: dict[str, metadata.Distribution] = {}
    project = WheelBuilder(str(PROJECT)).metadata.core
    waiting = [project.dependencies, project.optional_dependencies["roads"] if find_spec("osrm") else []]
    while waiting:
        for requirement in map(Requirement, waiting.pop()):
            applies = requirement.marker is None or requirement.marker.evaluate({"extra": ""})
            if applies and requirement.name != "pyspark":
                package = metadata.distribution(requirement.name)
                if package.name not in found:
                    found[package.name] = package
                    waiting.append(package.requires or [])
    return list(found.values())


def build_environment(folder: Path, level: int) -> Path:
    target = folder / "environment.tar.gz"  # from a plain .tar, Spark would unpack bin/python without its mode
    launcher = _LAUNCHER.format(python="python{}.{}".format(*sys.version_info))
    with tarfile.open(target, "w:gz", compresslevel=level, dereference=True) as archive:
        _add_text(archive, "bin/python", launcher, 0o755)
        _add_text(archive, "packages/sitecustomize.py", _SITE_HOOK, 0o644)
        for package in dependencies():
            for file in package.files or []:
                # Programs lie outside the folder of packages. Tests stay, since NumPy 2.2 imports from its own.
                if ".." not in file.parts and Path(file.locate()).is_file():
                    archive.add(file.locate(), f"packages/{file}", filter=_readable_by_all)
    return target


def _add_text(archive: tarfile.TarFile, name: str, text: str, mode: int) -> None:
    entry = tarfile.TarInfo(name)
    entry.size = len(text.encode())
    entry.mode = mode
    archive.addfile(entry, io.BytesIO(text.encode()))


def _readable_by_all(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.mode = 0o755 if entry.mode & 0o100 else 0o644
    entry.uid = entry.gid = 0
    entry.uname = entry.gname = ""
    entry.mtime = int(entry.mtime)  # a fraction would cost each file an extended header
    return entry


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--level", type=click.IntRange(0, 9), default=3, help="Compression of the archive; 0 is none.")
def main(folder: Path, level: int) -> None:
    """Write the wheel, the zip and the environment archive to FOLDER."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in [*build_code(folder), build_environment(folder, level)]:
        click.echo(f"{path.stat().st_size / 1e6:7.1f} MB  {path}")


if __name__ == "__main__":
    main()
