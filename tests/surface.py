"""Every public name, argument, flag and config key, as lines of text. Any release can run this file."""

import inspect

import typer

import stdroute
import stdroute.schemes
from stdroute.cli.app import app


def python_names():
    for module in (stdroute, stdroute.schemes):
        for name in module.__all__:
            value = getattr(module, name)
            members = vars(value).items() if inspect.isclass(value) and value.__module__.startswith("stdroute") else ()
            for path, own in [
                (name, value),
                *((f"{name}.{key}", getattr(value, key)) for key, _ in members if key[0] != "_"),
            ]:
                yield f"{module.__name__}.{path}"
                if (
                    inspect.isfunction(own)
                    or inspect.ismethod(own)
                    or (own is value and module is stdroute.schemes and members)
                ):
                    for place, argument in enumerate(inspect.signature(own).parameters.values()):
                        where = "by name" if argument.kind is argument.KEYWORD_ONLY else place
                        default = "" if argument.default is argument.empty else f" = {argument.default!r}"
                        yield f"{module.__name__}.{path}({where}: {argument.name}{default})"


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"stdroute {name} {flag} = {parameter.default}" for flag in parameter.opts)


def config_keys(schema):
    for key, value in schema.items() if isinstance(schema, dict) else enumerate(schema):
        if key == "properties":
            yield from (f"{schema.get('title')}: {name}" for name in value)
        if isinstance(value, dict | list):
            yield from config_keys(value)


def surface(schema):
    return sorted({*python_names(), *flags(), *config_keys(schema)})
