"""The `stdroute` command, and the entry points that Snakemake calls."""

import atexit
import gc
import sys
import warnings


def main() -> None:
    gc.set_threshold(100_000)  # loading the libraries makes many objects and no garbage
    atexit.register(gc.freeze)
    from stdroute.cli.app import app
    from stdroute.cli.failure import one_line_errors

    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    with one_line_errors():
        app()
