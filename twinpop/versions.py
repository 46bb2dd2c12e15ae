"""What a run's numbers depend on, beside its scenario and options."""

from functools import cache
from pathlib import Path

__version__ = "1.1.0"
_PACKAGES = ("abm", "comparisons", "ipm_reference", "scenario_spec", "twinpop")


@cache
def versions() -> dict[str, str]:
    """The versions of twinpop and its numerical libraries. `code` tells apart edited copies."""
    import hashlib
    import platform
    from importlib import metadata  # these would slow `import twinpop`

    root, code = Path(__file__).parents[1], hashlib.sha256()
    sources = [path for package in _PACKAGES for path in (root / package).rglob("*.py")]
    for path in sorted(sources, key=Path.as_posix):
        code.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return {
        "twinpop": __version__,
        "code": code.hexdigest()[:12],
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in ("numpy", "scipy", "numba", "pandas")},
    }
