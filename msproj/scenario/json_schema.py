"""The JSON Schema that editors use for completion. It is a little looser than the loader, which has the last word."""

from typing import Any

from msproj.scenario.schema import Spec

_LABEL = {"type": ["string", "number", "boolean"]}


def json_schema() -> dict[str, Any]:
    schema = Spec.model_json_schema(by_alias=True)
    schema["properties"] |= {
        "extends": {"type": "string", "description": "A baseline scenario, which this file changes key by key."},
        "variants": {
            "type": "object",
            "additionalProperties": {"anyOf": [{"$ref": "#"}, {"type": "null"}]},
            "description": "Named changes to this file; run one with --variant NAME.",
        },
    }
    for section in schema["$defs"].values():
        # A file that extends another, or a variant, may give any key alone.
        section.pop("required", None)
        if "select" in section["properties"]:  # crossed dimensions and a schedule's parameters are keys too
            section["additionalProperties"] = {"anyOf": [_LABEL, {"type": "array", "items": _LABEL}]}
        if "labels" in section["properties"]:
            section["properties"]["labels"]["additionalProperties"] = {
                "anyOf": [_LABEL, {"type": "object", "additionalProperties": _LABEL}]
            }
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "msproj scenario"}
