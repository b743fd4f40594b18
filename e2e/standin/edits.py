"""What each structured request does to a document."""

from standin.document import SNIPPET, UNKNOWN, Document, Section
from standin.grammar import words_of
from standin.notation import fill
from standin.tables.children import Child, children_of
from standin.tables.sections import KINDS
from standin.web import ApiError, Json, Request

# The word that comes before a child's name, where that is not the keyword.
NAME_MARKERS = {"bind": "name", "dgram-bind": "name", "load": "crt"}


def edit_section(document: Document, request: Request, kind: str, name: str) -> None:
    if request.method == "DELETE":
        document.section(kind, name)
        del document.sections[kind, name]
        return
    model: Json = request.json()
    given_name = model.pop("name", "")
    if request.method == "POST":
        if (kind, given_name) in document.sections:
            raise ApiError(409, f"object already exists: {kind} {given_name}")
        section = Section(kind, given_name)
    else:
        old = document.open([kind]) if kind == "traces" else document.section(kind, name)
        section = Section(kind, name)
        if not request.flag("full_section"):
            kept = {UNKNOWN, SNIPPET, *(child.keyword for child in children_of(kind).values())}
            section.lines = {keyword: lines for keyword, lines in old.lines.items() if keyword in kept}
    section.inherits = model.pop("from", "")
    for child in children_of(kind).values():
        children = model.pop(child.list_field, None) or []
        # Without `full_section`, the real program drops the children of the body.
        if request.flag("full_section"):
            models = [children[key] for key in sorted(children)] if isinstance(children, dict) else children
            section.lines[child.keyword] = [child.line(each) for each in models]
    for line in fill(KINDS[kind].settings, model):
        if line not in ("default-server", "default-bind"):
            section.add(line, document.release)
    document.sections[kind, section.name] = section


def name_in(line: str) -> str:
    words = words_of(line)
    marker = NAME_MARKERS.get(words[0], words[0])
    return (words[words.index(marker) + 1] if marker in words[:-1] else words[1]).strip('"')


def edit_child(section: Section, request: Request, child: Child, key: str) -> None:
    lines = section.lines.setdefault(child.keyword, [])
    if not child.key and not key:
        lines[:] = [child.line(model) for model in request.json()]
        return
    inserting = request.method == "POST"
    if not child.key:
        position = int(key) if key.isdigit() else -1
    elif inserting:
        if (name := request.json().get(child.key)) in map(name_in, lines):
            raise ApiError(409, f"object already exists: {child.keyword} {name}")
        position = len(lines)
    else:
        position = next((index for index, line in enumerate(lines) if name_in(line) == key), -1)
    if not 0 <= position < len(lines) + inserting:
        raise ApiError(404, f"missing object: {child.keyword} {key} does not exist in {section.kind} {section.name}")
    lines[position : position + (not inserting)] = [] if request.method == "DELETE" else [child.line(request.json())]
