"""Print the lowest version that pyproject.toml allows of each library that the package imports, as pip's constraints.

The extras are left out. Needs Python 3.10 or 3.11, for which these have wheels.
"""

import re
from pathlib import Path


def main() -> None:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8")
    listed = re.search(r"^dependencies = \[(.*?)^\]$", text, re.MULTILINE | re.DOTALL)  # Python 3.10 reads no TOML.
    assert listed is not None, "pyproject.toml has no list of dependencies"
    for library, version in re.findall(r'"([\w-]+)>=([\d.]+)', listed[1]):
        print(f"{library}=={version}")


if __name__ == "__main__":
    main()
