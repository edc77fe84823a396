"""The workflow, configs and profiles: inside the package when installed, beside it in a checkout."""

import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent

#: The Snakefile that a study's own Snakefile includes.
SNAKEFILE = str(ROOT / "workflow/Snakefile")


@cache
def code_digest() -> str:
    """Changes with any of the package's code, whatever its version number says."""
    files = sorted(path for pattern in ("*.py", "*.html") for path in _PACKAGE.rglob(pattern))
    code = (path for path in files if path.relative_to(_PACKAGE).parts[0] != "_shipped")
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in code)).hexdigest()[:12]


def shipped_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted((ROOT / "config").glob("*.yaml"))}
