"""The results as Markdown. A figure that was not measured leaves a gap."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from bench.case import KINDS, MIXES, MODES
from harness.api import Json

KIND_NAMES = {"ingress": "Ingresses", "httproute": "HTTPRoutes"}

# A title, and the format of a result's cell.
Row = tuple[str, str]

PROPAGATION: list[Row] = [
    ("Cold start to serving, s", "{cold_start_s:.2f}"),
    ("Floor: listing the objects, s", "{listing_s:.2f}"),
    ("New route, median / slowest, ms", "{route[median_ms]:.1f} / {route[max_ms]:.0f}"),
    ("Floor: its watch event, ms", "{route[floor_median_ms]:.1f} / {route[floor_max_ms]:.0f}"),
    ("New endpoint, median / slowest, ms", "{endpoint[median_ms]:.1f} / {endpoint[max_ms]:.0f}"),
    ("Floor: its watch event, ms", "{endpoint[floor_median_ms]:.1f} / {endpoint[floor_max_ms]:.0f}"),
    ("The shared Service's endpoint, ms", "{shared[median_ms]:.1f} / {shared[max_ms]:.0f}"),
    ("Reloads, routes / endpoints", "{route[reloads]} / {endpoint[reloads]}"),
    ("Controller CPU, a route / an endpoint, ms", "{route[cpu_ms]:.1f} / {endpoint[cpu_ms]:.1f}"),
    ("Bytes to the agent, a route / an endpoint", "{route[agent_bytes]:,.0f} / {endpoint[agent_bytes]:,.0f}"),
    (
        "Status page: routes / a search / lines, ms",
        "{page_ms[routes]:.0f} / {page_ms[search]:.0f} / {page_ms[config]:.0f}",
    ),
    ("Controller memory / its peak, MiB", "{controller_mib:,.0f} / {controller_peak_mib:,.0f}"),
    ("HAProxy memory, MiB", "{haproxy_mib:,.0f}"),
    ("Agent memory, MiB", "{agent_mib:,.0f}"),
]
LAG: list[Row] = [
    (title, "{lag[Xmedian_ms]:.1f} / {lag[Xp99_ms]:.0f} / {lag[Xmax_ms]:.0f}".replace("X", prefix))
    for prefix, title in [
        ("", "Lag, median / 99th percentile / slowest, ms"),
        ("floor_", "Floor: the watch event, ms"),
        ("own_", "From that event to live, ms"),
    ]
]
CHURN: list[Row] = [
    ("Endpoint changes a second", "{rate:.0f}, for {seconds} s"),
    *LAG,
    ("Controller CPU, share of a core", "{cpu_percent:.0f}%"),
    ("Reloads", "{reloads}"),
    ("Dead servers / dead backends / missing servers", "{dead_servers} / {dead_backends} / {missing_servers}"),
]
FLOOD: list[Row] = [
    ("One tenant's edits a second", "{rate:.0f}, of {paths:,} paths each"),
    *LAG,
    ("Controller memory at its peak, MiB", "{controller_peak_mib:,.0f}"),
    ("Reloads", "{reloads}"),
]
IDLE: list[Row] = [
    ("CPU, share of a core", "{cpu_percent:.2f}%, over {seconds} s"),
    ("Memory / its peak, MiB", "{controller_mib:.1f} / {controller_peak_mib:.1f}"),
    ("Secrets that no route names", "{secrets:,}"),
    ("What they add to the memory / its peak, MiB", "{added_controller_mib:.1f} / {added_controller_peak_mib:.1f}"),
]
THROUGHPUT: list[Row] = [
    (title, "{X[rate]:,.0f} a second ({X[percent]:.0f}%), {X[cpu_us]:.0f} µs of CPU each".replace("X", name))
    for name, title in [
        ("minimal", "The minimal configuration"),
        ("plain", "A plain route"),
        ("policy", "A route with a policy"),
    ]
]


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    first, *others = (f"| {' | '.join(cells)} |" for cells in [header, *rows])
    return "\n".join([first, "|---" * len(header) + "|", *others])


def _cell(pattern: str, result: Json) -> str:
    try:
        return pattern.format(**result)
    except KeyError:
        return ""


def _table(rows: list[Row], results: list[Json], column: str) -> str:
    header = [column.format(**each, routes=KIND_NAMES[each["kind"]]) + " †" * (not each["settled"]) for each in results]
    lines = ([title, *(_cell(pattern, each) for each in results)] for title, pattern in rows)
    return _markdown(["", *header], (line for line in lines if any(line[1:])))


def _memory_over_time(result: Json) -> str:
    readings = result["memory"]
    programs = {"controller_mib": "Controller", "agent_mib": "Agent", "haproxy_mib": "HAProxy"}
    rows = (
        [title, *(f"{each[key]:.0f}" for each in readings)] for key, title in programs.items() if key in readings[0]
    )
    corner = "MiB, {size:,} {mix} {routes}, {mode}".format(**result, routes=KIND_NAMES[result["kind"]])
    return _markdown([corner, *(f"{each['at_s']:.0f} s" for each in readings)], rows)


def _blocks(results: list[Json]) -> Iterator[str]:
    def select(**wanted: str) -> list[Json]:
        found = (each for each in results if wanted.items() <= each.items())
        return sorted(found, key=lambda each: (MODES.index(each["mode"]), each["size"], each["kind"], each["mix"]))

    yield f"Measured on {'; and on '.join(sorted({each['machine'] for each in results}))}."
    for kind, mix in itertools.product(KINDS, MIXES):
        if found := select(scenario="propagation", kind=kind, mix=mix):
            yield f"### {mix.capitalize()} {KIND_NAMES[kind]}"
            yield _table(PROPAGATION, found, "{size:,}, {mode}")
    for scenario, rows in [("churn", CHURN), ("flood", FLOOD), ("idle", IDLE), ("throughput", THROUGHPUT)]:
        if found := select(scenario=scenario):
            yield f"### {scenario.capitalize()}"
            yield _table(rows, found, "{size:,} {mix} {routes}, {mode}")
            yield from (_memory_over_time(each) for each in found if "memory" in each)
    if not all(each["settled"] for each in results):
        yield "† The controller was still busy, with status writes or checks, when the measurement began."


def render(results: list[Json]) -> str:
    return "\n\n".join(_blocks(results)) + "\n"
