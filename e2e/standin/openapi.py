"""Checks requests against the API's OpenAPI document."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import yaml

from standin.store import write_atomically
from standin.web import Json, Request

TYPES: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "integer": (int,),
    "number": (int, float),
    "boolean": (bool,),
    "array": (list,),
    "object": (dict,),
}


def load(path: Path) -> Any:
    """Parsing the YAML takes seconds, so a copy is kept as JSON."""
    source = path.read_bytes()
    default_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "bowline"
    cached = Path(os.environ.get("BOWLINE_CACHE", default_cache)) / f"openapi-{hashlib.md5(source).hexdigest()}.json"
    if not cached.exists():
        document = yaml.load(source, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        cached.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(cached, json.dumps(document, default=str).encode())
    return json.loads(cached.read_bytes())


def typed(text: str, schema: Json) -> Any:
    if schema.get("type") == "integer" and re.fullmatch(r"-?\d+", text):
        return int(text)
    return {"true": True, "false": False}.get(text, text) if schema.get("type") == "boolean" else text


class Specification:
    def __init__(self, path: Path) -> None:
        document = load(path)
        self.schemas: Json = document["components"]["schemas"]
        # A literal segment wins over a parameter.
        templates = sorted(document["paths"], key=lambda template: template.count("{"))
        self.paths = [(f"/v3{each}".rstrip("/").split("/"), document["paths"][each]) for each in templates]

    def violations(self, request: Request) -> Iterator[str]:
        segments = request.path.rstrip("/").split("/")
        for template, item in self.paths:
            pairs = list(zip(template, segments, strict=False))
            matches = len(template) == len(segments) and all(want[:1] == "{" or want == got for want, got in pairs)
            if matches and (operation := item.get(request.method.lower())):
                in_path = {want[1:-1]: unquote(got) for want, got in pairs if want[:1] == "{"}
                yield from self.in_parameters(
                    item.get("parameters", []) + operation.get("parameters", []), request, in_path
                )
                yield from self.in_body(operation.get("requestBody", {}), request)
                return
        yield "no such operation"

    def in_parameters(self, parameters: list[Json], request: Request, in_path: dict[str, str]) -> Iterator[str]:
        known = {each["name"] for each in parameters if each["in"] == "query"}
        yield from (f"unknown parameter {name}" for name in request.query if name not in known)
        for each in parameters:
            text = {"query": request.query, "path": in_path}.get(each["in"], dict(request.headers)).get(each["name"])
            if text is not None:
                yield from self.in_value(typed(text, each["schema"]), each["schema"], each["name"])
            elif each.get("required"):
                yield f"parameter {each['name']} is required"

    def in_body(self, body: Json, request: Request) -> Iterator[str]:
        media_type = request.headers.get_content_type()
        if not request.body:
            if body.get("required") and "text/plain" not in body["content"]:
                yield "a body is required"
        elif media_type not in body.get("content", {}):
            yield f"unexpected body of type {media_type}"
        elif media_type == "application/json":
            yield from self.in_value(request.json(), body["content"][media_type]["schema"], "body")

    def resolved(self, schema: Json) -> Json:
        if "$ref" in schema:
            return self.resolved(self.schemas[schema["$ref"].rpartition("/")[2]])
        for part in map(self.resolved, schema.get("allOf", [])):
            properties = part.get("properties", {}) | schema.get("properties", {})
            required = part.get("required", []) + schema.get("required", [])
            schema = part | schema | {"properties": properties, "required": required}
        return schema

    def in_value(self, value: Any, schema: Json, where: str) -> Iterator[str]:
        schema = self.resolved(schema)
        if value is None and schema.get("nullable"):
            return
        if "type" in schema and type(value) not in TYPES[schema["type"]]:
            yield f"{where} must be of type {schema['type']}"
        elif "enum" in schema and value not in schema["enum"]:
            yield f"{where} must be one of {schema['enum']}"
        elif isinstance(value, str) and not re.search(schema.get("pattern", ""), value):
            yield f"{where} must match {schema['pattern']}"
        elif isinstance(value, int) and not schema.get("minimum", value) <= value <= schema.get("maximum", value):
            yield f"{where} is out of range"
        elif isinstance(value, list):
            for index, item in enumerate(value):
                yield from self.in_value(item, schema.get("items", {}), f"{where}[{index}]")
        elif isinstance(value, dict):
            yield from self.in_object(value, schema, where)

    def in_object(self, value: Json, schema: Json, where: str) -> Iterator[str]:
        yield from (f"{where}.{name} is required" for name in schema.get("required", []) if name not in value)
        for name, item in value.items():
            inner = schema.get("properties", {}).get(name, schema.get("additionalProperties"))
            if isinstance(inner, dict):
                yield from self.in_value(item, inner, f"{where}.{name}")
            elif schema.get("properties"):
                yield f"{where}.{name} is not a field"
