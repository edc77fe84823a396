"""The config's JSON schema, for editors."""

from pydantic.json_schema import JsonSchemaValue

from stdroute.readers.recipes import RECIPES
from stdroute.sweep.config.keys import Config, Precision


def json_schema(model: type[Config]) -> JsonSchemaValue:
    """It spells out the forms that the models accept by conversion."""

    def one_or_many(item: JsonSchemaValue) -> JsonSchemaValue:
        return {"anyOf": [item, {"type": "array", "items": item, "minItems": 1}]}

    def or_range(item: JsonSchemaValue) -> JsonSchemaValue:
        is_number = item.get("anyOf", [item])[0].get("type") in ("integer", "number")
        return {"anyOf": [item, {"$ref": "#/$defs/Range"}]} if is_number else item

    schema, blocks = model.model_json_schema(), []
    replicates = {"anyOf": [{"type": "integer", "minimum": 1}, Precision.model_json_schema()]}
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
        block["properties"] = {
            key: one_or_many(or_range(value.get("items", value))) for key, value in block["properties"].items()
        }
        block["properties"] |= {"generator": {"const": name}, "replicates": replicates}
        blocks.append(block)
    # A study's field generator has keys of its own.
    blocks.append({"properties": {"generator": {"not": {"enum": list(RECIPES)}}}, "required": ["generator"]})
    schema["properties"]["networks"] = one_or_many({"anyOf": blocks})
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
