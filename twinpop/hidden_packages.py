"""Naming a user's file that Python would import in place of one of twinpop's packages."""

import os
import sys
from importlib.util import find_spec

_PACKAGES = ("abm", "comparisons", "ipm_reference", "scenario_spec")


def refuse_hidden_packages() -> None:
    """Raise ImportError, or under `python -m twinpop` exit with 2. The user's file is not run."""
    installed = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for name in _PACKAGES:
        spec = find_spec(name)
        if spec is None or spec.origin is None:
            continue
        found = os.path.dirname(spec.origin) if spec.submodule_search_locations else spec.origin
        if os.path.realpath(found) != os.path.realpath(os.path.join(installed, name)):
            message = (
                f"{found} hides twinpop's own package `{name}`, as Python finds it first. "
                "Rename it, or move it out of that folder."
            )
            if sys.argv[0] == "-m" and "twinpop" in sys.orig_argv:
                print(f"Error: {message}", file=sys.stderr)
                sys.exit(2)
            raise ImportError(message, name=name, path=found)
