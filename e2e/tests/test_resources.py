"""`k8sResources`: objects that templates produce."""

from harness import objects
from harness.api import url
from harness.release import NAMESPACE, Release
from harness.shell import until

TEMPLATE = """\
{% for ingress in resources.ingresses.List() if ingress.metadata.name.startswith("listed-") %}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ ingress.metadata.name }}
  namespace: bowline
data:
  host: {{ ingress.spec.rules[0].host }}
{% endfor %}
"""


def test_objects_are_applied_and_pruned(release: Release) -> None:
    api = release.api
    first, second, bystander = (url("configmaps", NAMESPACE, name) for name in ("listed-1", "listed-2", "bystander"))
    api.apply({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "bystander", "namespace": NAMESPACE}})
    with release.under_traffic():
        with release.configured({"k8sResources": {"hosts": {"template": TEMPLATE}}}):
            api.apply(objects.ingress("listed-1", "web"), objects.ingress("listed-2", "web"))
            assert until("the first ConfigMap", lambda: api.find(first))["data"] == {"host": "listed-1.test"}
            until("the second ConfigMap", lambda: api.find(second))

            api.delete(url("ingresses", objects.NAMESPACE, "listed-1"))
            until("the first to go with its Ingress", lambda: not api.find(first))
            assert api.find(second)
        until("the second to go with the template", lambda: not api.find(second))
    assert api.find(bystander)
    api.delete(bystander)
