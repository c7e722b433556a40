"""A network of roads, which OSRM prepares from an extract into the cache of the user, and then routes on."""

import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spark_fair.context import Context
from spark_fair.core.spelling import spelled
from spark_fair.engines.threads import cores
from spark_fair.errors import InputError, MissingInputError, SparkFairError
from spark_fair.storage.location import Location
from spark_fair.storage.publishing import digest_of

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)

_PROFILES = {"car": "car.lua", "walk": "foot.lua", "bike": "bicycle.lua"}
# How an extract begins, by the ending from which OSRM tells its format.
_STARTS = {
    "pbf": rb"\x00\x00\x00.\n\tOSMHeader",
    "osm": rb"(\xef\xbb\xbf)?\s*<.*<osm\b|\s*<osm\b",
    "osm.bz2": rb"BZh",
    "osm.gz": rb"\x1f\x8b",
}
_START_BYTES = 4096
_COPIED_BYTES = 32 << 20
# OSRM takes a quarter longer for a table with more rows than sites. Up to this ratio, it pays to repeat some sites.
_NEARLY_SQUARE = 1.1
# Only the programs that prepare a network read these files.
_SCAFFOLDING = ("cnbg", "cnbg_to_ebg", "ebg", "enw", "restrictions", "turn_penalties_index")


class Routes(NamedTuple):
    """OSRM's `seconds` from some rows to some sites, with NaN for no route, and the km from each place to its road."""

    seconds: np.ndarray
    row_snaps: np.ndarray
    site_snaps: np.ndarray


@dataclass(frozen=True)
class Network:
    """Prepared files that share the stem `name`. They lie in `folder` or, if that is None, among Spark's files.

    Places are arrays of shape (n, 2), with the latitude first.
    """

    name: str
    folder: Path | None

    def routes(self, rows: np.ndarray, sites: np.ndarray) -> Routes:
        """Ask OSRM for the table from the rows to the sites."""
        count = len(sites)
        if count < len(rows) <= _NEARLY_SQUARE * count:
            sites = np.resize(sites, rows.shape)
        places = _as_coordinates(np.vstack([rows, sites]))
        asked = _osrm().TableParameters(
            coordinates=places,
            sources=range(len(rows)),
            destinations=range(len(rows), len(places)),
            generate_hints=False,
        )
        found = self._engine().Table(asked)
        starts, ends = (np.array([end["distance"] for end in found[side]]) for side in ("sources", "destinations"))
        seconds = np.array([list(line) for line in found["durations"]], np.float64)
        return Routes(seconds[:, :count], starts / 1000, ends[:count] / 1000)

    def nearest_roads(self, places: np.ndarray) -> np.ndarray:
        """Return the km from each place to any road at all, even to a fragment that `routes` would pass over."""
        asked = (_osrm().NearestParameters(coordinates=[place]) for place in _as_coordinates(places))
        return np.array([self._engine().Nearest(each)["waypoints"][0]["distance"] for each in asked]) / 1000

    def shipped(self, session: "SparkSession") -> "Network":
        """Send the files to the executors of a classic session, and return the network as they will find it."""
        assert self.folder is not None
        context = session.sparkContext
        present = {uri.rpartition("/")[2] for uri in context.listFiles}
        for file in sorted(self.folder.iterdir()):
            if file.name not in present:
                context.addFile(file.as_uri())
        return replace(self, folder=None)

    def _engine(self) -> Any:
        if self.folder is not None:
            return _engine_at(str(self.folder / self.name))
        from pyspark import SparkFiles

        return _engine_at(SparkFiles.get(self.name))


def digest_of_extract(file: Location) -> str:
    """Return the SHA-256 of an extract, or raise if the file is none."""
    _ending_of(file)
    return digest_of(file)


def prepared(file: Location, digest: str, mode: str, context: Context) -> Network:
    """Return the network of an extract with this `digest`, which is prepared unless the cache holds it.

    The work is done in a folder of its own, which one rename puts in its place. So the cache never holds half a
    network, and of two runs that prepare the same one, the first to finish wins.
    """
    _osrm()
    key = f"{digest[:32]}-{mode}-{metadata.version('osrm-bindings')}"
    folder = cache_folder() / key
    network = Network(f"{key}.osrm", folder)
    if folder.is_dir():
        return network
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with context.stage("prepare"), tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder.parent) as work:
            made = Path(work, "network")
            made.mkdir()
            _prepare(file, mode, made / network.name)
            try:
                made.rename(folder)
            except OSError:
                if not folder.is_dir():
                    raise
    except OSError as error:
        raise InputError(
            f"Cannot prepare the roads in {folder.parent}: {error}. XDG_CACHE_HOME can name another place."
        ) from error
    return network


def cache_folder() -> Path:
    """Return the folder that holds a folder for each prepared network."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "spark-fair", "roads").absolute()


def _prepare(file: Location, mode: str, stem: Path) -> None:
    """Run OSRM's three programs on a copy of the extract, so that they meet no name that the user chose."""
    copy = stem.parent.with_name(f"extract.{_ending_of(file)}")
    size = file.entry().size
    with copy.open("wb") as target:
        for offset in range(0, size, _COPIED_BYTES):
            target.write(file.read_range(offset, min(_COPIED_BYTES, size - offset)))
    package = Path(str(_osrm().__file__)).parent
    profile = package / "share" / "profiles" / _PROFILES[mode]
    steps = {
        "extract": [str(copy), "--profile", str(profile), "--output", str(stem)],
        "partition": [str(stem)],
        "customize": [str(stem)],
    }
    for number, (step, words) in enumerate(steps.items(), 1):
        log.info("Preparing the roads for %s, once for this extract: step %d of %d.", mode, number, len(steps))
        program = shutil.which(f"osrm-{step}", path=package / "bin") or package / "bin" / f"osrm-{step}"
        done = subprocess.run(
            [program, *words, "--threads", str(cores()), "--verbosity", "WARNING"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        if done.returncode:
            raise _failure(file, mode, step, done.returncode, done.stdout)
    for ending in _SCAFFOLDING:
        Path(f"{stem}.{ending}").unlink(missing_ok=True)


def _failure(file: Location, mode: str, step: str, status: int, output: str) -> SparkFairError:
    """Explain why one of OSRM's programs failed."""
    log.debug("osrm-%s said: %s", step, output)
    if re.search("no edges remaining|no nodes remaining|no edges found", output, re.IGNORECASE):
        return InputError(
            f"The extract {file} has no roads for {spelled('mode', mode)}. "
            f"Give {spelled('roads')} an extract that holds the roads with their nodes, or choose another mode."
        )
    last = re.sub(r"\x1b\[\d+m|\[[^]]*\] ?", "", output).strip().rpartition("\n")[2].strip()[:200]
    if step == "extract" and re.search("PBF|XML|bzip2|gzip|protozero|end of buffer|uncompress", output):
        return InputError(
            f"The file {file} is cut short, is damaged or is no extract of OpenStreetMap ({last}). "
            f"Download it again, and give it as {spelled('roads')}."
        )
    return InputError(
        f"OSRM could not prepare the {spelled('roads')} in {file}: osrm-{step} ended with status {status} ({last}). "
        "If the extract is whole, this machine may lack the memory or the disk for it: cut it to the area of the rows."
    )


def _ending_of(file: Location) -> str:
    """Tell the format of an extract from its content."""
    wanted = f"{spelled('roads')} takes an extract of OpenStreetMap, as .osm.pbf, .osm or .osm.bz2"
    if not file.exists():
        raise MissingInputError(f"There is no file {file}. {wanted}.")
    size = 0 if file.is_folder() else file.entry().size
    start = file.read_range(0, min(size, _START_BYTES)) if size else b""
    for ending, pattern in _STARTS.items():
        if re.match(pattern, start, re.DOTALL):
            return ending
    raise InputError(f"{wanted}, and {file} is none. A table of travel times goes to {spelled('distances')}.")


def _osrm() -> ModuleType:
    """Import the router, or say how to get it."""
    try:
        import osrm
    except ImportError as error:
        is_old = sys.version_info < (3, 12)
        version = f", which needs Python 3.12 or later, and this is {sys.version.split()[0]}" if is_old else ""
        raise InputError(
            f"{spelled('roads')} needs the router OSRM{version}. Install it{' on a newer Python' if is_old else ''}, "
            "and on any executors, with: pip install 'spark-fair[roads]'"
        ) from error
    return osrm


@lru_cache(maxsize=1)
def _engine_at(stem: str) -> Any:
    """Open a network. Its files are mapped into memory, so the processes of one machine share them."""
    try:
        return _osrm().OSRM(storage_config=stem, algorithm="MLD", use_shared_memory=False, use_mmap=True)
    except RuntimeError as error:
        raise InputError(
            f"The prepared roads in {Path(stem).parent} are damaged. Delete that folder, and they are prepared anew."
        ) from error


def _as_coordinates(places: np.ndarray) -> list[tuple[float, float]]:
    """List places as OSRM takes them: the longitude first, and within 180 degrees of Greenwich."""
    latitudes, longitudes = places.T
    return list(zip(np.where(longitudes > 180, longitudes - 360, longitudes).tolist(), latitudes.tolist(), strict=True))
