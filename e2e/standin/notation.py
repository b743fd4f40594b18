"""Fills text patterns from a JSON model, and refuses a model with a field that no pattern used.

    {a} {a.b}    the value; a list is joined by spaces
    {a:ms}       converted by `CONVERSIONS`
    {a?} {a=x}   nothing, but present only if `a` is true, or is x
    {a~}         nothing, but puts "no " before the line if `a` is disabled
    {a*p}        the pattern `REPEATED[p]` for each object in the list
    [text]       left out unless all its fields are present
    a>pattern    one line for each object in the list `a`

A pattern gives no line unless all the fields outside brackets are present.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from standin.web import ApiError, Json

FIELD = re.compile(r"\{([\w.-]+)([:?=~*]?)([^}]*)\}")
OPTIONAL = re.compile(r"(\[[^\]]*\])")
LIST_PREFIX = re.compile(r"^([\w.-]+)>")
REPEATED = {"hdr": "hdr {name} {fmt}", "domain": "domain {value}", "attr": "attr {value}"}


def in_largest_unit(value: int, units: dict[str, int]) -> str:
    return next((f"{value // size}{unit}" for unit, size in units.items() if value and value % size == 0), str(value))


CONVERSIONS: dict[str, Callable[[Any], str]] = {
    "ms": lambda value: in_largest_unit(value, {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}),
    "size": lambda value: in_largest_unit(value, {"g": 1 << 30, "m": 1 << 20, "k": 1 << 10}),
    "commas": ",".join,
    "host": lambda value: f"[{value}]" if ":" in value and not re.search(r"[\[@]", value) else value,
    "on": lambda value: "on" if value in (True, "enabled") else "off",
    "crt": lambda value: " crt ".join(value.split(":")),
    "default-crt": " default-crt ".join,
}


def flatten(model: Json, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in model.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{name}.")
        elif value not in (None, "", []):
            yield prefix + name, value


class Filler:
    def __init__(self, model: Json) -> None:
        self.values = dict(flatten(model))
        self.used = {name for name, value in self.values.items() if value is False}

    def lines(self, pattern: str) -> list[str]:
        if each := LIST_PREFIX.match(pattern):
            self.used.add(each[1])
            return [fill_line(pattern[each.end() :], item) for item in self.values.get(each[1], [])]
        parts = OPTIONAL.split(pattern)
        if not all(map(self.is_complete, parts[::2])):
            return []
        parts[1::2] = [part[1:-1] if self.is_complete(part) else "" for part in parts[1::2]]
        chosen = " ".join("".join(parts).split())
        negated = any(kind == "~" and self.values[name] == "disabled" for name, kind, _ in FIELD.findall(chosen))
        return ["no " * negated + FIELD.sub(self.value, chosen).strip()]

    def is_complete(self, part: str) -> bool:
        return all(
            name in self.values and (kind != "?" or self.values[name]) and (kind != "=" or self.values[name] == wanted)
            for name, kind, wanted in FIELD.findall(part)
        )

    def value(self, match: re.Match[str]) -> str:
        name, kind, argument = match.groups()
        self.used.add(name)
        value = self.values[name]
        if kind == ":":
            return CONVERSIONS[argument](value)
        if kind == "*":
            return " ".join(fill_line(REPEATED[argument], item) for item in value)
        if kind:
            return ""
        return " ".join(map(str, value)) if isinstance(value, list) else str(value)


def fill(patterns: Iterable[str], model: Json) -> list[str]:
    filler = Filler(model)
    lines = [line for pattern in patterns for line in filler.lines(pattern)]
    if unused := sorted(set(filler.values) - filler.used):
        raise ApiError(501, f"the stand-in does not model {', '.join(unused)} in {model}")
    return lines


def fill_line(pattern: str, model: Json) -> str:
    if lines := Filler(model).lines(pattern) and fill([pattern], model):
        return lines[0]
    raise ApiError(400, f"{model} lacks a field of '{pattern[:120]}'")


def keyword_of(pattern: str) -> str:
    return re.split(r"[{\[]", LIST_PREFIX.sub("", pattern))[0].strip()


def spelled(pattern: str, names: str, within: str = "") -> list[str]:
    """One pattern for each `field` or `keyword=field`. K stands for the keyword, and F for the field."""
    patterns = []
    for entry in names.split():
        keyword, _, name = entry.rpartition("=")
        keyword = keyword or name.partition(":")[0].replace("_", "-")
        patterns.append(pattern.replace("K", keyword).replace("F", within + name))
    return patterns
