"""Reading the status of Gateway API objects."""

from harness import objects, traffic
from harness.api import Api, condition, url
from harness.shell import until


def accepts_class(api: Api) -> bool:
    return condition(api.find(url("gatewayclasses", name="bowline")) or {}, "Accepted").get("status") == "True"


def programmed_address(api: Api, gateway: str) -> traffic.Address:
    def find() -> traffic.Address | None:
        found = api.get(url("gateways", objects.NAMESPACE, gateway))
        is_programmed = condition(found, "Programmed").get("status") == "True"
        return (found["status"]["addresses"][0]["value"], 80) if is_programmed else None

    return until(f"the Gateway {gateway} to be programmed", find)
