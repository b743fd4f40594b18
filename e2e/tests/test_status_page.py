"""The status page in headless Chromium, on a copy of `make demo`."""

import json
import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from harness import objects, traffic
from harness.api import Json
from harness.paths import BOWLINE, CHECKOUT, OUTPUT
from harness.shell import run, until

PORTS = {"BOWLINE_HTTP_PORT": "28080", "BOWLINE_HTTPS_PORT": "28443", "BOWLINE_ADMIN": "127.0.0.1:29090"}
FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
MARKUP = "<img src=x onerror=window.hacked=1><script>window.hacked=1</script>"


@dataclass
class Demo:
    browser: webdriver.Chrome
    address: str
    manifests: Path

    def write(self, name: str, text: str) -> None:
        draft = self.manifests.parent / "draft"
        draft.write_text(text)
        draft.rename(self.manifests / name)

    def apply(self, name: str, *items: Json) -> None:
        self.write(name, json.dumps({"kind": "List", "items": items}))

    def text(self, selector: str) -> str:
        return str(self.browser.execute_script("return document.querySelector(arguments[0])?.innerText", selector))

    def shows(self, selector: str, pattern: str) -> None:
        try:
            until(pattern, lambda: re.search(pattern, self.text(selector)), timeout=60)
        except AssertionError:
            pytest.fail(f"{selector} never showed /{pattern}/, but:\n{self.text(selector)[:2000]}")

    def press(self, *keys: str) -> None:
        ActionChains(self.browser).send_keys(*keys).perform()

    def photograph(self, name: str) -> None:
        self.browser.save_screenshot(str(OUTPUT / f"page-{name}.png"))


@pytest.fixture(scope="module")
def browser() -> Iterator[webdriver.Chrome]:
    run("ip", "link", "set", "lo", "up")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or "chromium"
    for flag in [*FLAGS.split(), "window-size=1280,1000", *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as chromium:
        yield chromium


@pytest.fixture
def demo(browser: webdriver.Chrome, tmp_path: Path) -> Iterator[Demo]:
    for folder in ("scripts", "examples"):
        shutil.copytree(CHECKOUT / folder, tmp_path / folder)
    printed = tmp_path / "printed"
    with printed.open("w") as out, (OUTPUT / "demo.log").open("a") as log:
        process = subprocess.Popen([tmp_path / "scripts/demo", BOWLINE], env=os.environ | PORTS, stdout=out, stderr=log)
    try:
        address = until("the page's address", lambda: re.search(r"(?m)^ +(http://\S+)$", printed.read_text()))[1]
        browser.get_log("browser")  # type: ignore[no-untyped-call]
        browser.get(address)
        demo = Demo(browser, address, tmp_path / "examples/quickstart")
        demo.shows("#verdict", "^1 of 1 in step$")
        yield demo
        assert not browser.get_log("browser")  # type: ignore[no-untyped-call]
    finally:
        browser.get("about:blank")
        process.terminate()
        process.wait()


def test_an_edit_to_the_example_shows_as_a_change_with_its_latency(demo: Demo) -> None:
    demo.write("ingress.yaml", (demo.manifests / "ingress.yaml").read_text().replace("blue", "green"))
    demo.shows("#changes tbody tr", r"Ingress default/hello\s+\d+\.\d m?s\s+runtime\s+\d operations")
    assert b"green" in traffic.get(("127.0.0.1", 28080), "hello.example.test").body
    demo.browser.find_element(By.CSS_SELECTOR, "#changes summary").send_keys(Keys.ENTER)
    demo.shows("#changes tbody tr", "create backend default_green_http")
    assert len(demo.browser.find_elements(By.CSS_SELECTOR, "#plot circle")) == 2

    demo.apply("other.json", objects.ingress("other", "blue"))
    demo.shows("#changes tbody tr", "Ingress default/other")
    assert "default_green_http" in demo.text("#changes"), "an update closed the list of operations"
    assert demo.browser.switch_to.active_element.tag_name == "summary"


def test_a_broken_ingress_shows_with_its_cause_and_cure_until_it_is_mended(demo: Demo) -> None:
    sound = (demo.manifests / "ingress.yaml").read_text()
    demo.shows("#problems", "No problems")
    demo.write("ingress.yaml", sound.replace("blue", "purple"))
    demo.shows("#problems", r"Ingress default/hello\s+Service default/purple does not exist.*\s+Create it")
    demo.shows("#verdict", "1 warning")
    demo.browser.find_element(By.LINK_TEXT, "Ingress default/hello").click()
    demo.shows("#route-table", r"(?s)hello\.example\.test/.*no endpoints.*Service default/purple does not exist")

    demo.write("ingress.yaml", sound)
    demo.shows("#route-table", r"(?s)serving.*127\.0\.0\.1:18081")
    demo.press("1")
    demo.shows("#problems", "No problems")


def test_markup_in_an_ingress_is_shown_as_text(demo: Demo) -> None:
    hostile, plain = objects.ingress(MARKUP, "blue"), objects.ingress("plain", MARKUP)
    hostile["metadata"]["annotations"] = {f"nginx.ingress.kubernetes.io/{MARKUP}": MARKUP}
    hostile["spec"]["rules"][0]["host"] = "markup.test"
    hostile["spec"]["rules"][0]["http"]["paths"][0]["path"] = f"/{MARKUP}"
    demo.apply("hostile.json", hostile, plain)
    demo.shows("#problems", re.escape(MARKUP))
    demo.shows("#changes", re.escape(MARKUP))
    demo.press("2")
    demo.shows("#route-table", r"markup\.test")
    demo.browser.get(f"{demo.address}#config?file=maps/routes.map&q=markup.test")
    demo.shows("#lines", r"^markup\.test")
    demo.browser.find_element(By.CSS_SELECTOR, "#lines > div").click()
    demo.shows("#origin", re.escape(MARKUP))
    assert demo.browser.execute_script("return [window.hacked, document.querySelector('main img, main script')]") == [
        None,
        None,
    ]


def test_the_keyboard_leads_from_a_route_to_the_template_line_behind_it(demo: Demo) -> None:
    demo.press("2", "/", "18081", Keys.ENTER)
    demo.shows("#route-table", "default_blue_http")
    until("the search", lambda: "q=18081" in demo.browser.current_url)
    demo.press(Keys.TAB, Keys.TAB)
    assert demo.browser.switch_to.active_element.text == "default_blue_http"
    demo.press(Keys.ENTER)
    demo.shows("#lines", "^backend default_blue_http from pods$")
    demo.browser.find_element(By.ID, "file").send_keys(Keys.TAB, Keys.ARROW_DOWN)
    demo.shows(
        "#origin", r"(?s)library\.yaml:\d+: in backends-services.*backend {{ item\.name }}.*Ingress default/hello"
    )
    demo.press(Keys.TAB, Keys.ENTER)
    demo.shows("#lines", r"server 127\.0\.0\.1_18081")
    demo.photograph("config")


def test_the_theme_follows_the_system_until_one_is_chosen(demo: Demo) -> None:
    def background() -> str:
        return str(demo.browser.execute_script("return getComputedStyle(document.body).backgroundColor"))

    light = background()
    dark_system = {"features": [{"name": "prefers-color-scheme", "value": "dark"}]}
    demo.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", dark_system)
    demo.browser.refresh()
    assert background() != light
    demo.shows("#fleet", "in step")
    demo.photograph("dark")
    demo.browser.find_element(By.ID, "theme").click()
    demo.browser.refresh()
    demo.shows("#theme", "Dark theme")
    assert background() == light


def test_a_long_list_of_routes_is_paged_and_searched_whole(demo: Demo) -> None:
    demo.apply("many.json", *(objects.ingress(f"site-{number:03}", "blue") for number in range(120)))
    demo.press("2")
    demo.shows("#route-table", "1 to 50 of 121")
    demo.browser.find_element(By.XPATH, "//*[@id='route-table']//button[.='Next']").send_keys(Keys.ENTER)
    demo.shows("#route-table", r"(?s)51 to 100 of 121.*site-049")
    demo.press("/", "SITE-119")
    demo.shows("#route-table tbody", r"^site-119\.test/")
