"""Print a pin for each lower bound in pyproject.toml, so that the bounds can be tested."""

import tomllib
from itertools import chain
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
requirements = chain(project["dependencies"], *project["optional-dependencies"].values())
print(*(requirement.replace(">=", "==") for requirement in requirements if ">=" in requirement))
