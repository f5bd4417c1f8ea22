"""Print pip constraints that hold each dependency, and the extras for users, at the lowest declared version."""

import re
import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).resolve().parent.parent / "pyproject.toml"
NOT_FOR_USERS = ("test", "dev")
REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(\[.*\])?(>=(?P<floor>[\w.]+))?")


def main() -> None:
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra, own in project["optional-dependencies"].items():
        if extra not in NOT_FOR_USERS:
            requirements += own
    for requirement in requirements:
        parts = REQUIREMENT.match(requirement)
        if parts and parts["name"] == project["name"]:
            continue
        if not parts or not parts["floor"]:
            sys.exit(f"Give {requirement!r} a lowest version in pyproject.toml, as in 'numpy>=2.0'.")
        print(f"{parts['name']}=={parts['floor']}")


if __name__ == "__main__":
    main()
