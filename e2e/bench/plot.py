"""Cost against size, as an SVG with no background, in colours that show on both white and black."""

import itertools
import math
from collections.abc import Callable, Iterator

from bench.case import KINDS, MIXES
from bench.tables import KIND_NAMES
from harness.api import Json

INK = "#7d8590"
COLOURS = dict(zip(itertools.product(KINDS, MIXES), ["#2f81f7", "#1a9e77", "#d9730d", "#c85fc0"]))
DASHES = {"local": "none", "agent": "5 4"}
PANELS: dict[str, Callable[[Json], float]] = {
    "New route, median, ms": lambda result: result["route"]["median_ms"],
    "New endpoint, median, ms": lambda result: result["endpoint"]["median_ms"],
    "Cold start, s": lambda result: result["cold_start_s"],
    "Controller memory, MiB": lambda result: result["controller_mib"],
}
WIDTH, HEIGHT = 400, 240
LEFT, RIGHT, TOP, BOTTOM = 56, 376, 32, 196
LEGEND_HEIGHT = 56


def _text(x: float, y: float, words: str, anchor: str = "start", weight: str = "normal") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" font-weight="{weight}">{words}</text>'


def _line(points: list[tuple[float, float]], colour: str, dashes: str = "none", width: float = 2) -> str:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return (
        f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width}" stroke-dasharray="{dashes}"/>'
    )


def _ticks(values: list[float]) -> list[float]:
    """Round values that enclose these, over at least a factor of ten so that noise does not look like growth."""
    low, high = min(values), max(*values, 5 * min(values))
    steps = (1, 2, 5) if high < 50 * low else (1, 3)
    rounds = [step * 10.0**power for power in range(-3, 7) for step in steps]
    first, last = max(each for each in rounds if each <= low), min(each for each in rounds if each >= high)
    return [each for each in rounds if first <= each <= last]


def _log_scale(low: float, high: float, start: float, end: float) -> Callable[[float], float]:
    return lambda value: start + (end - start) * math.log(value / low) / math.log(high / low)


def _panel(title: str, read: Callable[[Json], float], results: list[Json]) -> Iterator[str]:
    sizes, ticks = sorted({each["size"] for each in results}), _ticks([read(each) for each in results])
    x = _log_scale(sizes[0] / 1.2, sizes[-1] * 1.2, LEFT, RIGHT)
    y = _log_scale(ticks[0], ticks[-1], BOTTOM, TOP)
    yield _text(LEFT, TOP - 14, title, weight="bold")
    for tick in ticks:
        yield _line([(LEFT, y(tick)), (RIGHT, y(tick))], INK, width=0.3)
        yield _text(LEFT - 8, y(tick) + 4, f"{tick:,g}", "end")
    yield from (_text(x(size), BOTTOM + 20, f"{size:,}", "middle") for size in sizes)
    for ((kind, mix), colour), (mode, dashes) in itertools.product(COLOURS.items(), DASHES.items()):
        series = (each for each in results if (each["kind"], each["mix"], each["mode"]) == (kind, mix, mode))
        if points := sorted((x(each["size"]), y(read(each))) for each in series):
            yield _line(points, colour, dashes)
            yield from (f'<circle cx="{cx:.1f}" cy="{cy:.1f}" r="2.5" fill="{colour}"/>' for cx, cy in points)


def _legend() -> Iterator[str]:
    colours = [(f"{KIND_NAMES[kind]}, {mix}", colour, "none") for (kind, mix), colour in COLOURS.items()]
    modes = [("Local", INK, DASHES["local"]), ("Through the agent", INK, DASHES["agent"])]
    for number, (label, colour, dashes) in enumerate(colours + modes):
        x, y = LEFT + 180 * (number % 4), 2 * HEIGHT + 12 + 24 * (number // 4)
        yield _line([(x, y), (x + 23, y)], colour, dashes)
        yield _text(x + 30, y + 4, label)
    yield _text(WIDTH + RIGHT, 2 * HEIGHT + 40, "Against the number of routes. Both axes are logarithmic.", "end")


def render(results: list[Json]) -> str:
    """Takes the results of `propagation`."""
    size = f'width="{2 * WIDTH}" viewBox="0 0 {2 * WIDTH} {2 * HEIGHT + LEGEND_HEIGHT}"'
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12" fill="{INK}">']
    for number, (title, read) in enumerate(PANELS.items()):
        parts.append(f'<g transform="translate({WIDTH * (number % 2)} {HEIGHT * (number // 2)})">')
        parts += [*_panel(title, read, results), "</g>"]
    return "\n".join([*parts, *_legend(), "</svg>\n"])
