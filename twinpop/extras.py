"""The optional parts of an installation."""

from importlib.util import find_spec

from scenario_spec.errors import InputError

_PACKAGES = {"app": "solara", "cluster": "distributed", "fit": "statsmodels"}


def require(extra: str, package: str | None = None) -> None:
    """Raise InputError, saying what to install, unless that extra is there."""
    package = package or _PACKAGES[extra]
    if find_spec(package) is None:
        raise InputError(
            f"this needs {package}, which comes with twinpop's `{extra}` extra; "
            f'in a clone of twinpop, run: pip install ".[{extra}]"'
        )
