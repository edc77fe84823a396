"""The workflow, configs and profiles: inside the package when installed, beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent

#: The Snakefile that a study's own Snakefile includes.
SNAKEFILE = str(ROOT / "workflow/Snakefile")


def shipped_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted((ROOT / "config").glob("*.yaml"))}
