"""The config's JSON schema, for editors."""

from itertools import count

from pydantic.json_schema import JsonSchemaValue

from stdroute.readers.recipes import RECIPES
from stdroute.sweep.config.keys import Config, Precision


def json_schema(model: type[Config]) -> JsonSchemaValue:
    """It spells out the forms that the models accept by conversion."""

    def one_or_many(item: JsonSchemaValue) -> JsonSchemaValue:
        return {"anyOf": [item, {"type": "array", "items": item, "minItems": 1}]}

    def shared(name: str, definition: JsonSchemaValue) -> JsonSchemaValue:
        """A reference to it. Definitions that differ get a number after their name."""
        names = (f"{name}{number or ''}" for number in count())
        own = next(own for own in names if schema["$defs"].setdefault(own, definition) == definition)
        return {"$ref": f"#/$defs/{own}"}

    def swept(key: str, field: JsonSchemaValue) -> JsonSchemaValue:
        """Generators share most of their keys, with defaults of their own."""
        item = field.get("items", field)
        rules = {name: rule for name, rule in item.items() if name not in ("title", "description", "default")}
        forms = rules["anyOf"] if rules.keys() == {"anyOf"} else [rules]
        ranged = [{"$ref": "#/$defs/Range"}] * (forms[0].get("type") in ("integer", "number"))
        told = {name: field[name] for name in ("description", "default") if name in field}
        return told | shared(key, one_or_many({"anyOf": forms + ranged} if ranged else rules))

    schema, blocks = model.model_json_schema(), []
    replicates = shared("replicates", {"anyOf": [{"type": "integer", "minimum": 1}, Precision.model_json_schema()]})
    schema["$defs"]["Range"] = {
        "description": "A range, which `design` samples.",
        "type": "object",
        "properties": {"from": {"type": "number"}, "to": {"type": "number"}, "scale": {"enum": ["linear", "log"]}},
        "required": ["from", "to"],
        "additionalProperties": False,
    }
    for name, generator in RECIPES.items():
        block = generator.model_json_schema()
        schema["$defs"] |= block.pop("$defs", {})
        block["properties"] = {key: swept(key, field) for key, field in block["properties"].items()}
        block["properties"] |= {"generator": {"const": name}, "replicates": replicates}
        blocks.append(block)
    # A study's field generator has keys of its own.
    blocks.append({"properties": {"generator": {"not": {"enum": list(RECIPES)}}}, "required": ["generator"]})
    schema["properties"]["networks"] = one_or_many(shared("Networks", {"anyOf": blocks}))
    schema["properties"]["schemes"] = schema["properties"]["objectives"] = {
        "type": ["object", "array", "null"],
        "items": {"type": "string"},
        "additionalProperties": one_or_many({"type": ["object", "null"]}),
    }
    for section in (part.get("properties", {}) for part in schema["$defs"].values()):
        for key, field in section.items():
            if items := field.get("anyOf", [field])[0].get("items"):  # a list of one may be written without brackets
                section[key] = one_or_many(items) | {"description": field["description"]}
    return schema
