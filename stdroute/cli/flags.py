"""Arguments and flags that several commands share."""

from typing import Annotated, Any

import typer

from stdroute.errors import InputError


def flag(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, **settings)


NetworkPath = Annotated[str, typer.Argument(metavar="FILE", help="A NETWORK.zarr, or a tidy table.")]
Destination = Annotated[str, flag("The destination node.", "--to", metavar="NODE")]
SchemeText = Annotated[str, flag("Such as none, perfect or delayed:lag=5.", "--scheme")]
Origin = Annotated[str | None, flag("One origin; by default all.", "--from", metavar="NODE")]
Departure = Annotated[int | None, flag("One departure period; by default 0 with --from, otherwise all.", "--depart")]
Json = Annotated[bool, flag("Print JSON.", "--json")]
Columns = Annotated[list[str] | None, flag("The column that plays a role, as ROLE=NAME.", "--column")]
IgnoreTurns = Annotated[bool | None, flag("Roads: take no notice of banned turns and penalties.", "--ignore-turns")]
Encoding = Annotated[str | None, flag("The text encoding, such as cp1252.")]
Decimal = Annotated[str | None, flag("The decimal mark, . or ,")]


def reading_options(columns: list[str] | None, **others: Any) -> dict[str, Any]:
    """The flags that were given, as the readers name them."""
    options = {name: value for name, value in others.items() if value is not None}
    for item in columns or ():
        role, equals, name = item.partition("=")
        if not equals:
            raise InputError(f"--column is {item}. Write ROLE=NAME, such as link=SEGMENT.")
        options.setdefault("columns", {})[role.strip()] = name.strip()
    return options
