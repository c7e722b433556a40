"""What a run notes about its input for the summary: what was assumed, and which doubts the user accepted."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace


@dataclass
class Notes:
    """The notes of one run, which the driver takes as it opens the files.

    `accept` names the doubts that the user lets pass, and `accepted` holds the evidence of those that arose.
    `assumed` holds a sentence for each thing that a reader took for granted, and `encodings` the encoding in which
    each text file was read.
    """

    accept: frozenset[str] = frozenset()
    accepted: dict[str, str] = field(default_factory=dict)
    assumed: list[str] = field(default_factory=list)
    encodings: dict[str, str] = field(default_factory=dict)


_NOTES: ContextVar[Notes | None] = ContextVar("notes", default=None)


@contextmanager
def taking_notes(accept: Iterable[str] = ()) -> Iterator[Notes]:
    """Collect the notes of everything that is read within this, and let the doubts named in `accept` pass.

    Within another such block, it adds to the same notes.
    """
    taken = replace(notes(), accept=frozenset(accept))
    token = _NOTES.set(taken)
    try:
        yield taken
    finally:
        _NOTES.reset(token)


def notes() -> Notes:
    """Return the notes of the run in hand. Outside a run they accept nothing, and nobody keeps them."""
    return _NOTES.get() or Notes()


def assume(sentence: str) -> None:
    """Note what was taken for granted where the meaning of the input was plain. It joins the run's warnings."""
    if sentence not in (assumed := notes().assumed):
        assumed.append(sentence)
