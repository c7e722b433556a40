"""The help of a command, with the flags of a first run on top and the rest under headings."""

from collections.abc import Iterable

import click

FIRST_RUN = "For a first run"

# Each heading lists its flags in the order in which they are shown.
_HEADINGS = {
    FIRST_RUN: "model centers result lat lon features weight id k output",
    "The goal": "alpha objective slack distance-limit outliers",
    "Sites, and centers that exist": "sites site-id site-coordinates fixed-centers compare max-opened",
    "Distances": "metric scale point roads mode max-snap distances pair-columns unreachable unit",
    "Capacities": "capacity capacity-column balance min-load min-load-column demand",
    "What is written": "overwrite within group backup export name-rows keep-columns cluster-column",
    "Reading the input": "format layer option where header delimiter encoding decimal skip-rows accept on-invalid",
    "Nightly runs": "run-date previous previous-as-sites stability table max-cost",
    "The method": "effort time-limit seed algorithm epsilon delta sample working-set",
    "Running": "config engine master remote scratch log-format verbose help",
}
_PLACES = {f"--{name}": (heading, at) for heading, names in _HEADINGS.items() for at, name in enumerate(names.split())}


class GroupedCommand(click.Command):
    """A command whose help shows its flags under headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        for heading, listed in _by_heading(flags).items():
            if records := [record for flag in listed if (record := flag.get_help_record(ctx))]:
                with formatter.section(heading):
                    formatter.write_dl(records)


def _by_heading(flags: Iterable[click.Option]) -> dict[str, list[click.Option]]:
    """Sort the flags under the headings. One that no heading lists follows the flag that was declared before it."""
    places = {}
    place = (FIRST_RUN, 0)
    for flag in flags:
        place = places[flag] = next((_PLACES[name] for name in flag.opts if name in _PLACES), place)
    in_order = sorted(places, key=places.__getitem__)
    return {heading: [flag for flag in in_order if places[flag][0] == heading] for heading in _HEADINGS}
