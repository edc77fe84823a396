"""The `stdroute` command, and the entry points that Snakemake calls."""


def main() -> None:
    from stdroute.cli.app import app
    from stdroute.cli.failure import one_line_errors

    with one_line_errors():
        app()
