"""The unit of distance: as the input states it, or as the user labels it."""

from spark_fair.core.spelling import spelled
from spark_fair.errors import InputError

_MOST_CHARACTERS = 30
_SPELLINGS = {
    "km": ("kilometre", "kilometres", "kilometer", "kilometers"),
    "metre": ("m", "metres", "meter", "meters"),
    "minutes": ("min", "mins", "minute"),
    "foot": ("ft", "feet", "us survey foot", "us ft"),
    "radians": ("rad", "radian"),
    "scaled": ("scaled units",),
}


def checked_label(label: object) -> str | None:
    """Return the label that the user gave for the unit, or raise if it would not read as one."""
    if label is None:
        return None
    if not (isinstance(label, str) and 0 < len(label.strip()) <= _MOST_CHARACTERS and label.isprintable()):
        raise InputError(f"{spelled('unit')} must be a word or two, such as minutes; got {label!r}.")
    return label.strip()


def unit_of(known: str | None, label: str | None) -> str | None:
    """Return the `known` unit, or else the user's `label`. A label converts nothing, so the two must agree."""
    if known is not None and label is not None and _standard(known) != _standard(label):
        raise InputError(
            f"The distances of this run are in {'scaled units' if known == 'scaled' else known}, and "
            f"{spelled('unit', label)} would only label them, not convert them. Leave it out."
        )
    return known or label


def _standard(unit: str) -> str:
    return next((name for name, others in _SPELLINGS.items() if unit.lower() in others), unit.lower())
