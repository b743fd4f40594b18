"""Posing as HAProxy Enterprise: what only that edition understands is a comment to the community HAProxy behind."""

from standin.tables.sections import ENTERPRISE_KINDS, KINDS

MARK = "#enterprise "


def hidden(text: str) -> str:
    lines, in_section = [], False
    for line in text.split("\n"):
        keyword = "".join(line.split()[:1])
        if keyword in KINDS or keyword in ENTERPRISE_KINDS:
            in_section = keyword in ENTERPRISE_KINDS
        hides = keyword and (in_section or keyword in ("module-load", "module-path"))
        lines.append(MARK + line if hides else line)
    return "\n".join(lines)


def revealed(text: str) -> str:
    return "\n".join(line.removeprefix(MARK) for line in text.split("\n"))
