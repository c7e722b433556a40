"""Print the lowest version that pyproject.toml allows of each library that the package imports, as pip's constraints.

The extra `connect` is left out, since it needs a newer Spark. Needs Python 3.10 or 3.11, for which these have wheels.
"""

import re
from pathlib import Path

LISTS = ("dependencies", "all")


def main() -> None:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    for name in LISTS:
        listed = re.search(rf"^{name} = \[(.*?)\]$", text, re.MULTILINE | re.DOTALL)  # Python 3.10 has no TOML reader.
        assert listed is not None, f"pyproject.toml has no list {name}"
        for library, version in re.findall(r'"([\w-]+)>=([\d.]+)', listed[1]):
            print(f"{library}=={version}")


if __name__ == "__main__":
    main()
