"""Keeping passwords out of summaries, reports and logs.

Of reader options and URIs we show the names, and a value only where it is known to be harmless.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

HIDDEN = "(hidden)"

_HARMLESS_OPTIONS = frozenset(
    {
        *("sep", "delimiter", "linesep", "header", "encoding", "charset", "quote", "escape", "comment", "multiline"),
        *("mode", "nullvalue", "nanvalue", "emptyvalue", "dateformat", "timestampformat", "timezone", "locale"),
        *("pathglobfilter", "modifiedbefore", "modifiedafter", "samplingratio", "versionasof", "timestampasof"),
        *("driver", "fetchsize", "numpartitions", "partitioncolumn", "lowerbound", "upperbound", "querytimeout"),
    }
)
_TABLE_OPTIONS = frozenset({"dbtable", "table"})  # These may hold a query in place of a name.

# Each driver has a syntax of its own, so only its name is known to be harmless.
_JDBC = re.compile(r"(?i)\b(jdbc:\w+:)(?:\{[^}]*\}|\"[^\"\s]*\"|[^\s'\"])+")
_URI = re.compile(r"(?<![\w+.-])([A-Za-z][\w+.-]*://)(\S+)")
# A password may hold a slash or an @. A colon that only digits follow is that of a port.
_LOGIN = re.compile(r"^(?:[^/:@\[]*:(?!\d*/)\S*|[^/]*)@")
_CONTAINER = re.compile(r"(?:abfs|wasb)s?://[\w$-]+@[^@]*")  # Azure writes a container where others write a user.
_PARAMETER = re.compile(r"([?;&#][\w.%-]+=)(?:[^&;]*[^&;'\".,:]|(?=[&;]|$))")
_LITERAL = re.compile(r"""(`[^`]*`)|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|(?<!\w)\.?\d[\w.]*""")
_PIECE_ENDS = re.compile(r"[\s:/@?;&,={}'\"]+")

# What OWASP advises for stored passwords: 32 MB, and some tenths of a second for each guess.
_SCRYPT = {"n": 2**15, "r": 8, "p": 3, "maxmem": 2**26, "dklen": 16}


def without_secrets(text: str) -> str:
    """Return a path or a message in which each URI has lost its login and the values of its parameters."""
    return _URI.sub(_public_uri, _JDBC.sub(rf"\1{HIDDEN}", text))


def redacted(content: Any) -> Any:
    """Apply `without_secrets` to every text and key in JSON content."""
    if isinstance(content, dict):
        return {redacted(key): redacted(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [redacted(value) for value in content]
    return without_secrets(content) if isinstance(content, str) else content


def shown_options(options: Mapping[str, str]) -> dict[str, str]:
    """Return reader options with every value hidden that is not known to be harmless."""
    return {name: value if _is_harmless(name, value) else HIDDEN for name, value in options.items()}


def without_literals(condition: str) -> str:
    """Return a SQL condition with its columns and operators, but none of its texts and numbers."""
    return _LITERAL.sub(lambda found: found[1] or "...", condition)


def secrets_in(options: Mapping[str, str], paths: Iterable[str]) -> list[str]:
    """List the values of options, and the pieces of those and of paths, that must not be shown."""
    values = [value for name, value in options.items() if not _is_harmless(name, value)]
    pieces = [
        piece
        for text in (*values, *paths)
        for piece in set(_PIECE_ENDS.split(text)) - set(_PIECE_ENDS.split(without_secrets(text)))
    ]
    return sorted({*values, *pieces} - {"", "true", "false"})


def digest_of_secrets(secrets: Any, salt: str) -> str:
    """Digest JSON content that may hold a password. It is slow on purpose, so that guessing is slow too."""
    return hashlib.scrypt(json.dumps(secrets, sort_keys=True).encode(), salt=salt.encode(), **_SCRYPT).hex()


def _is_harmless(name: str, value: str) -> bool:
    if name.lower() in _TABLE_OPTIONS:
        return re.fullmatch(r"[\w.]+", value) is not None
    return name.lower() in _HARMLESS_OPTIONS or value.lower() in ("true", "false")


def _public_uri(found: re.Match[str]) -> str:
    scheme, rest = found.groups()
    if not _CONTAINER.fullmatch(found[0]):
        rest = _LOGIN.sub("", rest)
    return scheme + _PARAMETER.sub(rf"\1{HIDDEN}", rest)
