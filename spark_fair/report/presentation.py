"""How a result shows itself to a Python program: as a dictionary, as a line of text, and in a notebook."""

import copy
import html
from typing import Any, NamedTuple

from spark_fair.report.scene import Scene

_FRAME_HEIGHT = 900


class Presentation(NamedTuple):
    """The `summary` of a result as the command would write it, and what its page draws. A sweep has no `scene`."""

    summary: dict[str, Any]
    scene: Scene | None = None


class Presented:
    """A result of one of the public functions, which fill in its `presentation`."""

    presentation: Presentation | None

    def to_dict(self) -> dict[str, Any]:
        """Return the figures of `summary.json` in plain JSON types. As there, an infinite figure is None."""
        if self.presentation is None:
            raise ValueError("Only a result that fit, sweep or audit has returned holds its summary.")
        return copy.deepcopy(self.presentation.summary)

    def _repr_html_(self) -> str | None:
        """Return the report, in a frame of its own that keeps its styles and scripts from the notebook."""
        if self.presentation is None:
            return None
        from spark_fair.report.pages import render  # which loads Matplotlib

        page = html.escape(render(*self.presentation))
        size = f"width: 100%; height: {_FRAME_HEIGHT}px; border: 0"
        return f'<iframe title="spark-fair report" sandbox="allow-scripts" style="{size}" srcdoc="{page}"></iframe>'

    def _described(self, *names: str) -> str:
        """Write the class's name and the named attributes, with floats cut short."""
        values = (getattr(self, name) for name in names)
        texts = (f"{value:.6g}" if isinstance(value, float) else str(value) for value in values)
        return f"{type(self).__name__}({', '.join(map('='.join, zip(names, texts, strict=True)))})"
