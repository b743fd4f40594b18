"""The admission webhook, as kubectl meets it."""

import json
import subprocess

import pytest

from harness import objects
from harness.api import Json, url
from harness.paths import BIN, KUBECONFIG
from harness.release import CONFIG, NAME, NAMESPACE, Release
from harness.shell import until

POLICY = """\
{% if item.metadata.name.startswith("forbidden") %}{{ fail("this name is against our policy") }}{% endif %}
"""


def kubectl(*arguments: str, stdin: Json | None = None) -> tuple[int, str]:
    command = [str(BIN / "kubectl"), f"--kubeconfig={KUBECONFIG}", "--cache-dir=", *arguments]
    done = subprocess.run(command, input=json.dumps(stdin), capture_output=True, text=True, check=False)
    return done.returncode, done.stderr


def test_an_ingress_whose_service_is_yet_to_come_is_allowed_with_a_warning(release: Release) -> None:
    release.until_admitting()
    status, message = kubectl("apply", "-f-", stdin=objects.ingress("early", "not-yet"))
    assert status == 0
    assert "Warning: bowline: Service default/not-yet does not exist" in message
    release.api.delete(url("ingresses", objects.NAMESPACE, "early"))


def test_an_ingress_that_a_template_rejects_is_refused_by_every_replica(release: Release) -> None:
    forbidden = objects.ingress("forbidden", "web")

    def refused() -> bool:
        status, message = kubectl("create", "--dry-run=server", "-f-", stdin=forbidden)
        return status == 1 and message.strip().endswith("denied the request: this name is against our policy")

    with release.under_traffic(), release.configured({"templateSnippets": {"each-ingress-name": {"template": POLICY}}}):
        # The API server picks a replica at random.
        until("ten refusals in a row", lambda: all(refused() for _ in range(10)))
        assert kubectl("create", "-f-", stdin=forbidden)[0] == 1
        release.routes(release.add_route())
    assert not release.api.find(url("ingresses", objects.NAMESPACE, "forbidden"))


def snippet(template: str) -> Json:
    return {"templateSnippets": {"frontend-mine": {"template": template}}}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (snippet("\n{% if %}"), "spec.templateSnippets.frontend-mine.template:2: syntax error"),
        (snippet("no-such-keyword"), "spec.templateSnippets.frontend-mine.template:1: HAProxy refuses"),
        ({"templateSnippets": {"each-ingress-typo": {"template": "{{ item.spek.rules }}"}}}, "undefined value"),
        ({"validationTests": {"mine": {"assertions": [{"type": "contains", "pattern": "unicorn"}]}}}, "unicorn"),
    ],
)
def test_a_broken_configuration_is_refused(release: Release, change: Json, reason: str) -> None:
    release.until_admitting()
    before = release.api.get(CONFIG)["spec"]
    patch = json.dumps({"spec": change})
    status, message = kubectl("patch", "htplcfg", NAME, f"--namespace={NAMESPACE}", "--type=merge", f"--patch={patch}")
    assert (status, reason in message) == (1, True), message
    assert release.api.get(CONFIG)["spec"] == before


def test_a_new_certificate_is_trusted_before_it_is_served(release: Release) -> None:
    secret = url("secrets", NAMESPACE, f"{NAME}-webhook")
    release.until_admitting()
    old = release.api.get(secret)["data"]["tls.crt"]
    release.api.patch(secret, {"data": {"tls.key": None}})

    def announced() -> bool:
        data = release.api.get(secret)["data"]
        bundles = {hook["clientConfig"]["caBundle"] for hook in release.webhook_configuration()["webhooks"]}
        return data["tls.crt"] != old and bundles == {data["ca.crt"]}

    until("the renewed certificate", announced)
    release.until_admitting()
