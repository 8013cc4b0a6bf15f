"""Where the shipped parameter files are."""

from pathlib import Path

from rls_ident.errors import InputError


def shipped_config(name: str) -> Path:
    """Return a file of config/, whether we run from a clone, a pip install or a colcon build."""
    here = Path(__file__).absolute()
    prefixes = [parent / "share" / "rls_ident" for parent in here.parents]
    for folder in (here.resolve().parents[2], *prefixes):
        if (folder / "package.xml").is_file() and (folder / "config" / name).is_file():
            return folder / "config" / name
    raise InputError(f"The shipped file config/{name} is missing. Install rls_ident again.")
