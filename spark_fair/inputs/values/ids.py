"""Ids are text. Only where one side stores them as numbers does 007 match 7. How an accent is stored is no matter."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_fair.errors import InputError
from spark_fair.kernels.hashing import text_hashes

_LARGEST_WHOLE = 2.0**63
_DECIMAL = r"^[+-]?[0-9]+(\.[0-9]*)?$"
_TRIMS = ((r"^(?:\+|(-))?0*([0-9])", r"\1\2"), (r"(\.[0-9]*[1-9])0*$|\.0*$", r"\1"))


def as_text(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Spell ids alike on every engine: a whole number has no point or exponent, and an instant is in UTC."""
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    if pa.types.is_timestamp(column.type):
        text = column.cast(pa.timestamp("us", column.type.tz), safe=False).view(pa.timestamp("us")).cast(pa.string())
        return pc.binary_join_element_wise(text, "Z" if column.type.tz else "", "")
    if not pa.types.is_floating(column.type):
        return pc.utf8_trim_whitespace(column.cast(pa.string()))
    column = column.cast(pa.float32()) if pa.types.is_float16(column.type) else column
    is_whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), _LARGEST_WHOLE))
    text = pc.if_else(is_whole, column.cast(pa.int64(), safe=False).cast(pa.string()), column.cast(pa.string()))
    return pc.if_else(pc.is_nan(column), None, text)


def as_number(text: pa.Array) -> pa.Array:
    """Give each decimal number one spelling. Other text stays."""
    plain = text
    for pattern, replacement in _TRIMS:
        plain = pc.replace_substring_regex(plain, pattern, replacement, max_replacements=1)
    return pc.if_else(pc.match_substring_regex(text, _DECIMAL), plain, text)


def key_of(text: pa.Array, as_numbers: bool) -> pa.Array:
    """Return the form in which ids are compared: with each accent apart from its letter, as macOS writes them."""
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pc.utf8_normalize(text, "NFD")
    return as_number(text) if as_numbers else text


def is_blank(text: pa.Array) -> np.ndarray:
    """Mark the ids that are null or empty."""
    return pc.equal(text.fill_null(""), "").to_numpy(zero_copy_only=False)


def hashes_of(text: pa.Array) -> np.ndarray:
    """Hash each text to 64 bits."""
    return text_hashes(*_buffers(text))


def key_hashes(text: pa.Array, as_numbers: bool) -> np.ndarray:
    """Hash each id to 64 bits, so that those with the same `key_of` are equal."""
    return hashes_of(key_of(text, as_numbers))


def as_bytes(text: pa.Array) -> np.ndarray:
    """Return the texts as a NumPy array of UTF-8, which is quick to pick from and to pickle."""
    starts, characters = _buffers(text)
    sizes = np.diff(starts)
    padded = np.zeros((len(text), max(sizes.max(initial=0), 1)), np.uint8)
    padded[np.arange(padded.shape[1]) < sizes[:, None]] = characters[starts[0] : starts[-1]]
    return padded.view(f"S{padded.shape[1]}").ravel()


def places_of(wanted: pa.Array, known: pa.Array, *, as_numbers: bool) -> np.ndarray:
    """Return where each wanted id stands among the known ones, or -1."""
    places = pc.index_in(wanted, known).fill_null(-1).to_numpy().astype(np.int64)
    if (places < 0).any():
        keys = key_of(known, as_numbers)
        sought = key_of(wanted.filter(places < 0), as_numbers)
        if as_numbers:
            check_spellings(known.filter(pc.is_in(keys, sought)))
        places[places < 0] = pc.index_in(sought, keys).fill_null(-1).to_numpy()
    return places


def check_spellings(text: pa.Array) -> None:
    """Refuse ids that differ as text but are one number."""
    text = pc.unique(text.drop_null())
    counts = pc.value_counts(keys := as_number(text))
    if len(counts) < len(text):
        raise clash(*text.filter(pc.equal(keys, counts.field(0)[counts.field(1).to_numpy().argmax()]))[:2].to_pylist())


def clash(one: str, other: str) -> InputError:
    """Make the error for two ids that are one number."""
    return InputError(
        f"The ids {one!r} and {other!r} are the same number, and the other file stores its ids as numbers, so they "
        "cannot be told apart. Store the ids as text in both."
    )


def _buffers(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    text = text.fill_null("").cast(pa.large_string())
    _, offsets, data = text.buffers()
    starts = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1] if len(text) else [0]
    return np.array(starts, np.int64), np.frombuffer(data or b"", np.uint8).copy()
