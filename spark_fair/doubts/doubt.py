"""How a doubt is declared, and how it stops a run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, ParamSpec

from spark_fair.core.notes import notes
from spark_fair.core.spelling import spelled
from spark_fair.errors import DoubtError

Evidence = ParamSpec("Evidence")


@dataclass(frozen=True)
class Doubt(Generic[Evidence]):
    """A `test` takes evidence and returns a message with what it saw and what settles it, or None if all is well."""

    name: str
    test: Callable[Evidence, str | None]

    def ask(self, *evidence: Evidence.args, **more: Evidence.kwargs) -> None:
        """Raise DoubtError if the evidence raises this doubt, unless the user has accepted it. Call on the driver."""
        message = self.test(*evidence, **more)
        if message is None:
            return
        if self.name not in notes().accept:
            raise DoubtError(f"{message} If the input is right as it stands, add {spelled('accept', self.name)}.")
        notes().accepted.setdefault(self.name, message)


def doubt(test: Callable[Evidence, str | None]) -> Doubt[Evidence]:
    """Declare a doubt, which is named after its test: `no_route_code` is accepted as no-route-code."""
    return Doubt(test.__name__.replace("_", "-"), test)
