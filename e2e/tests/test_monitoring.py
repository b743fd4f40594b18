"""A real Prometheus scrapes the release as the chart's monitors say, and runs everything that names a metric."""

import json
import re
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterator
from pathlib import Path

import pytest
import yaml

from harness import programs
from harness.api import Json
from harness.paths import BIN, CHART, CHECKOUT
from harness.release import NAME, NAMESPACE, Release, name_of
from harness.shell import run, until

PROMETHEUS = "127.0.0.1:29091"
METRIC = r"\b(?:bowline|haproxy_(?:frontend|process|backend))_[a-z_]+"


@pytest.fixture(scope="module")
def rendered() -> dict[str, Json]:
    """The chart's monitoring objects, by kind."""
    flags = [f"--set=monitoring.{part}.enabled=true" for part in ("monitors", "alerts", "dashboard")]
    text = run(BIN / "helm", "template", NAME, CHART, f"-n={NAMESPACE}", "-s=templates/monitoring.yaml", *flags)
    return {each["kind"]: each for each in yaml.safe_load_all(text)}


def fetch(address: str) -> str:
    with urllib.request.urlopen(f"http://{address}", timeout=30) as reply:
        return str(reply.read().decode())


def query(expression: str) -> list[Json]:
    answer = fetch(f"{PROMETHEUS}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
    return list(json.loads(answer)["data"]["result"])


def value(expression: str) -> float:
    return float(query(f"{expression} or vector(-1)")[0]["value"][1])


def jobs(release: Release, rendered: dict[str, Json]) -> Iterator[Json]:
    """What the Prometheus Operator makes of the monitors."""
    service, pods = rendered["Service"], rendered["PodMonitor"]
    monitor = rendered["ServiceMonitor"]["spec"]
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    leads_to = {port["name"]: port["targetPort"] for port in service["spec"]["ports"]}
    wanted: list[tuple[str, Json, str, Json]] = [
        (name_of(service), service["spec"]["selector"], leads_to[each["port"]], {}) for each in monitor["endpoints"]
    ]
    wanted += [
        (f"{NAMESPACE}/{name_of(pods)}", pods["spec"]["selector"]["matchLabels"], each["port"], each.get("params", {}))
        for each in pods["spec"]["podMetricsEndpoints"]
    ]
    for job, selector, port_name, params in wanted:
        targets = [
            {
                "targets": [f"{pod['status']['podIP']}:{port['containerPort']}"],
                "labels": {"job": job, "namespace": NAMESPACE, "pod": name_of(pod)},
            }
            for pod in release.pods("controller") + release.pods("haproxy")
            if selector.items() <= pod["metadata"]["labels"].items()
            for container in pod["spec"]["containers"]
            for port in container.get("ports", [])
            if port["name"] == port_name
        ]
        yield {"job_name": port_name, "params": params, "static_configs": targets}


@pytest.fixture
def scraped(release: Release, rendered: dict[str, Json], tmp_path: Path) -> Iterator[Release]:
    (tmp_path / "rules.yaml").write_text(yaml.dump(rendered["PrometheusRule"]["spec"]))
    settings = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": ["rules.yaml"],
        "scrape_configs": list(jobs(release, rendered)),
    }
    (tmp_path / "settings.yaml").write_text(yaml.dump(settings))
    flags = ["--config.file=settings.yaml", "--storage.tsdb.path=data", f"--web.listen-address={PROMETHEUS}"]
    process = programs.start("prometheus", "prometheus", *flags, folder=tmp_path)
    try:
        until("two controllers, agents and exporters", lambda: value("sum(up)") == 6)
        yield release
    finally:
        programs.stop(process)


def test_every_named_metric_is_scraped_and_every_query_runs(scraped: Release, rendered: dict[str, Json]) -> None:
    manual = "\n".join((CHECKOUT / f"docs/{page}.md").read_text() for page in ("monitoring", "runbook"))
    dashboard = json.loads(rendered["ConfigMap"]["data"]["bowline.json"])
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    queries += [rule["expr"] for rule in rendered["PrometheusRule"]["spec"]["groups"][0]["rules"]]
    queries += re.findall(r"(?s)```promql\n(.*?)```", manual)
    queries = [each.replace("$namespace", NAMESPACE).replace("$__rate_interval", "1m") for each in queries]
    for each in queries:
        query(each)
        # With its labels, so that a misspelt value cannot silence an alert.
        for selector in re.findall(METRIC + r"(?:{[^}]*})?", each):
            assert query(selector), selector

    families = set(json.loads(fetch(f"{PROMETHEUS}/api/v1/metadata"))["data"])
    named = set(re.findall(METRIC, manual))
    assert {name for name in named - families if not query(name)} == set()
    assert {name for name in families - named if name.startswith("bowline")} == set()
    [group] = json.loads(fetch(f"{PROMETHEUS}/api/v1/rules"))["data"]["groups"]
    assert not [rule for rule in group["rules"] if rule["health"] == "err"]


def test_the_metrics_follow_a_change_and_pass_promtool(scraped: Release) -> None:
    scraped.until_admitting()
    counts = [
        'sum(bowline_operations_total{kind="map", lane="runtime"})',
        'sum(bowline_agent_operations_total{kind="map", lane="runtime"})',
        'sum(bowline_change_latency_seconds_count{lane="runtime"})',
        'sum(bowline_admission_duration_seconds_count{result="allowed"})',
        'sum(haproxy_frontend_http_responses_total{proxy="http", code="2xx"})',
        'max(bowline_objects{store="ingresses"})',
    ]
    before = {each: value(each) for each in counts}
    scraped.routes(scraped.add_route())
    for each in counts:
        until(f"{each} to grow", lambda each=each: value(each) > before[each])  # type: ignore[misc]
    until("both Pods in step", lambda: value('sum(bowline_pods{state="in_step"})') == 2)
    assert [each["metric"]["pod"] for each in query("bowline_leader == 1")] == [name_of(scraped.leader())]
    for target in query('up{instance!~".*:1043"}'):
        run("promtool", "check", "metrics", stdin=fetch(f"{target['metric']['instance']}/metrics"))


def test_only_loopback_sees_the_page_and_a_follower_names_the_leader(release: Release) -> None:
    leader = release.leader()
    for path in ("/", "/debug/routes"):
        with pytest.raises(urllib.error.HTTPError, match="403"):
            fetch(f"{leader['status']['podIP']}:9090{path}")

    def status(pod: Json) -> str:
        pid = release.first_pid(pod, "controller")
        return run("nsenter", f"--target={pid}", "--net", f"/proc/{pid}/exe", "status")

    until("both Pods in step", lambda: "2 of 2 Pods are in step" in status(leader))
    [follower] = [pod for pod in release.pods("controller") if name_of(pod) != name_of(leader)]
    with pytest.raises(RuntimeError, match=f"ask the leader, which is {name_of(leader)}"):
        status(follower)


def test_each_alert_fires_when_it_should_and_has_its_runbook_entry(rendered: dict[str, Json], tmp_path: Path) -> None:
    spec = rendered["PrometheusRule"]["spec"]
    # As text, since `0x5` is six zeros to promtool.
    cases = yaml.load(Path(__file__).with_name("alerts.yaml").read_text(), yaml.BaseLoader)
    rules = {rule["alert"]: rule for rule in spec["groups"][0]["rules"]}
    assert re.findall(r"(?m)^## (\w+)$", (CHECKOUT / "docs/runbook.md").read_text()) == list(rules)
    assert {case["alert"] for case in cases} == set(rules)
    for name, rule in rules.items():
        assert rule["annotations"]["runbook_url"] == f"docs/runbook.md#{name.lower()}"

    def scenario(case: Json, outcome: str) -> Json:
        scope = {"CONTROLLER": f"{NAME}-controller", "PODS": f"{NAMESPACE}/{NAME}-haproxy"}
        series = [
            {
                "series": re.sub("|".join(scope), lambda m: f'namespace="{NAMESPACE}", job="{scope[m[0]]}"', name),
                "values": values,
            }
            for name, values in (case.get("given", {}) | case[outcome]).items()
        ]
        firing = f'count(ALERTS{{alertname="{case["alert"]}", alertstate="firing"}}) or vector(0)'
        expected = [{"labels": "{}", "value": int(outcome == "fires")}]
        check = {"expr": firing, "eval_time": case["at"], "exp_samples": expected}
        return {
            "name": f"{case['alert']} {outcome}",
            "interval": "1m",
            "input_series": series,
            "promql_expr_test": [check],
        }

    tests = [scenario(case, outcome) for case in cases for outcome in ("fires", "quiet")]
    (tmp_path / "rules.yaml").write_text(yaml.dump(spec))
    (tmp_path / "tests.yaml").write_text(yaml.dump({"rule_files": ["rules.yaml"], "tests": tests}))
    run("promtool", "check", "rules", "--lint-fatal", tmp_path / "rules.yaml")
    run("promtool", "test", "rules", tmp_path / "tests.yaml")
