"""A configuration as the API holds it. Reading and writing one does the damage that the real parser does."""

from dataclasses import dataclass, field

from standin.grammar import classify, keywords, words_of
from standin.settings import Settings
from standin.tables.sections import ENTERPRISE_KINDS, KINDS
from standin.web import ApiError

LONGEST_LINE = 64 * 1024
SNIPPET = "###_config-snippet_###"
UNKNOWN = ""


@dataclass
class Section:
    kind: str
    name: str
    inherits: str = ""
    comments: list[str] = field(default_factory=list)
    lines: dict[str, list[str]] = field(default_factory=dict)

    def add(self, line: str, release: tuple[int, ...]) -> None:
        keyword, line = classify(self.kind, line, release)
        if keywords(self.kind).get(keyword, True):
            self.lines.setdefault(keyword, []).append(line)
        else:
            self.lines[keyword] = [line]

    def text(self) -> str:
        header = " ".join(filter(None, [self.kind, self.name, self.inherits and f"from {self.inherits}"]))
        lines = [line for key in (SNIPPET, *keywords(self.kind), UNKNOWN) for line in self.lines.get(key, [])]
        return "\n  ".join([header, *self.comments, *lines]) + "\n"


class Document:
    def __init__(self, text: str, settings: Settings) -> None:
        self.release = settings.release
        self.kinds = [name for name, kind in KINDS.items() if kind.since <= self.release < kind.until]
        self.kinds += ENTERPRISE_KINDS if settings.enterprise else ()
        self.preamble = Section("", "")
        self.sections: dict[tuple[str, str], Section] = {}
        self.read(text)

    def read(self, text: str) -> None:
        section, in_snippet = self.preamble, False
        for line in text.split("\n"):
            if len(line) > LONGEST_LINE:
                return
            line = line.strip()
            if not line or line.startswith(("# _version", "# _md5hash")):
                continue
            if in_snippet or line == f"{SNIPPET} BEGIN":
                in_snippet = line != f"{SNIPPET} END"
                section.lines.setdefault(SNIPPET, []).append(line)
            elif line.startswith("#"):
                section.comments.append(line)
            elif line.split(maxsplit=1)[0] in self.kinds:
                section = self.open(words_of(line))
            else:
                section.add(line, self.release)

    def open(self, header: list[str]) -> Section:
        kind, inherits = header[0], ""
        if header[-2:-1] == ["from"]:
            header, inherits = header[:-2], header[-1]
        name = "".join(header[1:2])
        if kind == "defaults" and not name:
            name = f"unnamed_defaults_{1 + sum(each.startswith('unnamed_defaults_') for _, each in self.sections)}"
        if name or (kind, name) not in self.sections:
            self.sections[kind, name] = Section(kind, name, inherits)
        return self.sections[kind, name]

    def section(self, kind: str, name: str) -> Section:
        if kind == "global":
            return self.open([kind])
        if (kind, name) not in self.sections:
            raise ApiError(404, f"missing object: {kind} {name} does not exist")
        return self.sections[kind, name]

    def text(self) -> str:
        order = sorted(self.sections, key=lambda key: (self.kinds.index(key[0]), key[1]))
        return "\n".join([self.preamble.text().lstrip(), *(self.sections[key].text() for key in order)])
