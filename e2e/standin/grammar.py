"""Which keyword the API's parser files a line under, if it knows the line at all."""

import re
from functools import cache

from standin.notation import LIST_PREFIX, keyword_of
from standin.tables import options
from standin.tables.children import children_of
from standin.tables.sections import KINDS

WORD = re.compile(r"""#.*|(?:\\.|"(?:\\.|[^"\\])*"|'[^']*'|[^\s#])+""")
SERVER_OPTIONS, BIND_OPTIONS = options.argument_counts(options.SERVER), options.argument_counts(options.BIND)
# For each keyword: where its options start, and how many arguments each takes.
OPTIONS = {
    "server": (3, SERVER_OPTIONS),
    "server-template": (4, SERVER_OPTIONS),
    "default-server": (1, SERVER_OPTIONS),
    "bind": (2, BIND_OPTIONS),
}
SIMPLE_KEYWORD = re.compile(r"mode|maxconn|retries|nbthread|default_backend|timeout \S+")


def words_of(line: str) -> list[str]:
    return [word for word in WORD.findall(line) if not word.startswith("#")]


@cache
def keywords(kind: str) -> dict[str, bool]:
    """The keywords of a section in the order in which they are written, and whether each may be repeated."""
    patterns = KINDS[kind].settings if kind in KINDS else []
    own = {keyword_of(each): bool(LIST_PREFIX.match(each)) or each.startswith("default-server") for each in patterns}
    return own | {child.keyword: True for child in children_of(kind).values()}


@cache
def known_actions(kind: str, keyword: str) -> set[str]:
    return {action for child in children_of(kind).values() if child.keyword == keyword for action in child.actions}


def without_unknown_options(words: list[str]) -> list[str]:
    position, counts = OPTIONS[words[0]]
    kept = words[:position]
    while position < len(words):
        end = position + 1 + counts.get(words[position], 0)
        if words[position] in counts:
            kept += words[position:end]
        position = end
    return kept


def classify(kind: str, line: str, release: tuple[int, ...]) -> tuple[str, str]:
    """The line's keyword, or nothing for an unknown line, and the line as it will be written."""
    words = words_of(line)
    positive = words[1:] if words[:1] == ["no"] else words
    keyword = next((start for n in (3, 2, 1) if (start := " ".join(positive[:n])) in keywords(kind)), "")
    if keyword in OPTIONS and (kept := without_unknown_options(words)) != words:
        return (keyword, " ".join(kept)) if release < (3, 1) else ("", line)
    if SIMPLE_KEYWORD.fullmatch(keyword) and len(words) > (length := len(keyword.split()) + 1):
        return keyword, " ".join(words[:length])
    if (actions := known_actions(kind, keyword)) and words[1:2] != ["inspect-delay"]:
        action = "".join(words[2:3] if keyword in ("tcp-request", "tcp-response") else words[1:2])
        if re.sub(r"[(.].*|(?<=track-sc)\d+", "", action) not in actions:
            return "", line
    return keyword, line
