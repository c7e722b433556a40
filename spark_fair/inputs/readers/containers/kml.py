"""Choosing the places of a KML file. GDAL makes a layer of each folder, without the places in its subfolders."""

from pathlib import PurePosixPath
from xml.etree.ElementTree import Element, SubElement, TreeBuilder, tostring
from xml.parsers import expat

from spark_fair.core.notes import assume
from spark_fair.errors import InputError
from spark_fair.inputs.readers.containers import layers
from spark_fair.inputs.readers.files import InputFile


def flattened(file: InputFile, folder: str | None) -> bytes:
    """Return KML with one layer: the places within the folders of that name, or else all places."""
    root = _parsed(file)
    folders = _within([root], "Folder", "Document")
    names = [_name_of(each) or PurePosixPath(file.name).stem for each in folders]
    chosen = [root]
    if folder is not None:
        folder = layers.choose(folder, list(dict.fromkeys(names)), "layer", file.path)
        chosen = [each for each, name in zip(folders, names, strict=True) if name == folder]
    filled = [each for each in _within(chosen, "Folder", "Document") if "Placemark" in map(_kind_of, each)]
    if len(filled) > 1:
        assume(f"The places in {len(filled):,} folders of {file.name} were read as one table.")
    flat = Element(root.tag, root.attrib)
    document = SubElement(flat, root.tag.removesuffix("kml") + "Document")
    document.extend([*_within([root], "Schema"), *_within(chosen, "Placemark")])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + tostring(flat, "utf-8")


def _parsed(file: InputFile) -> Element:
    """Parse without namespaces, as GDAL does, since Google Earth writes prefixes that it does not declare."""
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(file.head()[0].lstrip(), True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{file.path} is truncated, or is not valid KML: {error}") from None
    return builder.close()


def _within(elements: list[Element], *kinds: str) -> list[Element]:
    return list(dict.fromkeys(each for element in elements for each in element.iter() if _kind_of(each) in kinds))


def _kind_of(element: Element) -> str:
    return element.tag.rpartition(":")[2]


def _name_of(element: Element) -> str:
    return next(((each.text or "").strip() for each in element if _kind_of(each) == "name"), "")
