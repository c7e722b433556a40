"""Patterns of paths, as Hadoop and Spark read them."""

import re

_CHOICE = re.compile(r"\{([^{}]*)\}")


def expand_choices(glob: str) -> list[str]:
    """Spell out every choice in braces, so that `a{1,2}` gives `a1` and `a2`."""
    choice = _CHOICE.search(glob)
    if not choice:
        return [glob]
    before = glob[: choice.start()]
    after = glob[choice.end() :]
    return [spelling for word in choice[1].split(",") for spelling in expand_choices(before + word + after)]
