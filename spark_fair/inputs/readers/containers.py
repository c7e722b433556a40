"""Files that hold several tables: choosing a sheet, a layer or a member, and unpacking that of a zip archive."""

import io
import posixpath
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from spark_fair.errors import InputError
from spark_fair.inputs.readers import file_formats
from spark_fair.inputs.readers.listing import InputFile
from spark_fair.inputs.values import names
from spark_fair.storage.location import LocalLocation

MAX_UNPACKED_BYTES = 1 << 30  # that a member of an archive, or a whole workbook, may unpack to
_DOCUMENTATION = re.compile(r"(read[-_ ]?me|licen[cs]e|copyright|citation|notes|metadata|version)\b.*\.txt", re.I)


def _layer_named(wanted: str, present: Sequence[str]) -> str | None:
    """Return the name in `present` that is `wanted`, exactly or else up to case and spacing, or None."""
    if wanted in present:
        return wanted
    alike = [name for name in present if names.folded(name) == names.folded(wanted)]
    return alike[0] if len(alike) == 1 else None


def choose_layer(wanted: str | None, present: Sequence[str], kind: str, path: str) -> str:
    """Return the table that is `wanted`, or the only one. Otherwise raise an error that lists those of this `kind`."""
    if not present:
        raise InputError(f"{path} holds no {kind} with a table that can be read.")
    if wanted is None and len(present) == 1:
        return present[0]
    if wanted is None:
        raise InputError(
            f"{path} holds {len(present):,} {kind}s: {names.listed(present)}. "
            f"Name one after the file, as in '{path}#{present[0]}', or for the input with --layer."
        )
    found = _layer_named(wanted, present)
    if found is None:
        raise InputError(f"{path} has no {kind} named {wanted!r}. It holds {names.listed(present)}.")
    return found


@contextmanager
def opened_zip(file: InputFile) -> Iterator[zipfile.ZipFile]:
    """Open a zip file. Within this, any damage to it is an InputError."""
    stream = str(file.place) if file.is_local else io.BytesIO(file.raw(0, file.size))
    try:
        with zipfile.ZipFile(stream) as archive:
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise InputError(f"{file.path} is protected by a password. Save a copy without one.")
            yield archive
    except NotImplementedError as error:
        raise InputError(f"{file.path} is packed in a way that is not read ({error}). Unpack it first.") from error
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{file.path} is truncated or damaged: {error}.") from error


def check_size(members: list[zipfile.ZipInfo], path: str) -> None:
    """Refuse members that declare too much content. `zipfile` never unpacks more than is declared."""
    size = sum(member.file_size for member in members)
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to {size / 2**30:,.1f} GB, and the limit is {MAX_UNPACKED_BYTES >> 30} GB. "
            "Save its table as a CSV or Parquet file, and give that."
        )


@contextmanager
def unpacked(file: InputFile, layer: str | None) -> Iterator[tuple[InputFile, str | None]]:
    """Unpack one member to a temporary folder, with the files that belong to it if it is a Shapefile.

    `layer` is the member's name, or a sheet or layer of the only member, or both as `member#sheet`. Yields the member,
    and the part of `layer` that is left for it.
    """
    with tempfile.TemporaryDirectory(prefix="spark-fair-", ignore_cleanup_errors=True) as folder:
        with opened_zip(file) as archive:
            name, inner_layer = _chosen_member(archive.namelist(), layer, file.path)
            stem, ending = posixpath.splitext(name)
            members = [
                member
                for member in archive.infolist()
                if member.filename == name or file_formats.is_sidecar(member.filename, name)
            ]
            check_size(members, file.path)
            for member in members:
                # The names in an archive are not trusted as paths.
                target = Path(folder, "member" + re.sub(r"[^.\w]", "", member.filename[len(stem) :]).lower())
                with archive.open(member) as packed, target.open("wb") as copy:
                    shutil.copyfileobj(packed, copy)
        path = Path(folder, "member" + ending.lower())
        yield InputFile(f"{file.path}#{name}", path.stat().st_size, file.modified, LocalLocation(path)), inner_layer


def _chosen_member(names: list[str], layer: str | None, path: str) -> tuple[str, str | None]:
    """Return the member to read, and the sheet or layer within it."""
    tables = file_formats.without_sidecars([name for name in names if _is_table(name)])
    if not tables:
        shown = ", ".join(map(repr, names[:5])) or "nothing"
        raise InputError(f"{path} holds no table in a format that is read. It holds {shown}.")
    if layer is None:
        return choose_layer(None, tables, "member", path), None
    wanted, _, inner_layer = (layer, "", "") if layer in tables else layer.partition("#")
    for spelling in (str, posixpath.basename, lambda name: posixpath.splitext(posixpath.basename(name))[0]):
        spellings = [spelling(name) for name in tables]
        found = _layer_named(wanted, spellings)
        if found is not None and spellings.count(found) == 1:
            return tables[spellings.index(found)], inner_layer or None
    if len(tables) == 1 and file_formats.named_format(tables[0]) in file_formats.CONTAINERS:
        return tables[0], layer
    return choose_layer(wanted, tables, "member", path), None


def _is_table(name: str) -> bool:
    """Tell a file of data from a folder, a note, or what macOS and Office leave behind."""
    base = posixpath.basename(name)
    if name.startswith("__MACOSX/") or base.startswith((".", "~$")) or _DOCUMENTATION.fullmatch(base):
        return False
    return file_formats.named_format(base) in file_formats.KNOWN or base.lower().endswith((".txt", ".dat", ".data"))
