"""Writes the tables and the plot beside the results, and on request into the docs."""

import sys

from bench import plot, results, tables
from harness.paths import CHECKOUT

PAGE = CHECKOUT / "docs/performance.md"
BEGIN, END = "<!-- Written by `scripts/e2e bench report --docs` -->\n", "<!-- End of what it writes -->\n"
PLOT = "performance.svg"


def write(to_docs: bool) -> None:
    if not (found := results.load()):
        sys.exit(f"{results.FILE} holds no results yet")
    text = tables.render(found)
    print(f"\n{text}")
    if points := [each for each in found if each["scenario"] == "propagation"]:
        text = f"![Latency, cold start and memory against the number of routes]({PLOT})\n\n{text}"
        for folder in [results.FOLDER, PAGE.parent] if to_docs else [results.FOLDER]:
            (folder / PLOT).write_text(plot.render(points))
    (results.FOLDER / "results.md").write_text(text)
    if to_docs:
        before, _, rest = PAGE.read_text().partition(BEGIN)
        if END not in rest:
            sys.exit(f"{PAGE} needs these two lines:\n{BEGIN}{END}")
        PAGE.write_text(f"{before}{BEGIN}\n{text}\n{END}{rest.partition(END)[2]}")
    if len(binaries := {each["binary"] for each in found}) > 1:
        print(f"These figures come from {len(binaries)} different binaries. To start afresh, delete results.json.")
    print(f"The results, tables, plot and logs are in {results.FOLDER}.")
