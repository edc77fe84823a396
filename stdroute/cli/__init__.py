"""The `stdroute` command, and the entry points that Snakemake calls."""

import sys


def main() -> None:
    from stdroute.cli.app import app
    from stdroute.cli.failure import one_line_errors

    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    with one_line_errors():
        app()
