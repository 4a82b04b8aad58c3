"""Prints pip constraints that hold each declared dependency at its lowest version."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
declared = set(project["dependencies"]).union(*project["optional-dependencies"].values())
print(*sorted(requirement.replace(">=", "==") for requirement in declared), sep="\n")
