import http.client
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qmodel as qm

DESIGNER = Path(__file__).parents[2] / "examples" / "designer"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
DRIVER = shutil.which("chromedriver")
SHOP = {"text": (DESIGNER / "shop.toml").read_text(), "format": "toml"}


@pytest.fixture(scope="module")
def port():
    command = [sys.executable, str(DESIGNER / "server.py"), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield int(re.search(r":(\d+)/", server.stdout.readline())[1])
        server.terminate()


def ask(port, method, path, body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, path, body, {"Origin": f"http://127.0.0.1:{port}", **headers})
    with connection.getresponse() as response:
        return response.status, response.read()


def test_it_answers_only_its_own_page(port):
    assert ask(port, "GET", "/")[0] == 200
    assert ask(port, "GET", "/", Host=f"other.example:{port}")[0] == 403
    assert ask(port, "POST", "/solve", json.dumps(SHOP), Origin="http://other.example")[0] == 403
    assert ask(port, "GET", "/../server.py")[0] == 404
    assert ask(port, "POST", "/solve", "[1]")[0] == 400


def test_the_quick_answer_is_analytic_and_saving_keeps_the_sliders(port):
    request = json.dumps(SHOP | {"changes": {"web.servers": 6}})
    result = json.loads(ask(port, "POST", "/solve", request)[1])["result"]
    assert result["quality"] == "approximate" and result["stations"]["web"]["utilization"] == pytest.approx(
        0.4, rel=0.02
    )
    assert "servers = 6" in json.loads(ask(port, "POST", "/save", request)[1])["text"]


@pytest.fixture
def browser(port):
    if not (CHROMIUM and DRIVER):
        if os.environ.get("QMODEL_REQUIRE_BROWSER"):
            pytest.fail("there is no Chromium or no chromedriver")
        pytest.skip("needs Chromium and chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    root = ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in [*flags.split(), "disable-component-update", "disable-sync", "window-size=1300,760", *root]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        driver.get(f"http://127.0.0.1:{port}/")
        yield driver


def test_a_user_slides_breaks_and_opens_a_model(browser, tmp_path):
    from selenium.webdriver.support.wait import WebDriverWait

    def find(selector):
        return browser.find_element("css selector", selector)

    def settle():
        WebDriverWait(browser, 150).until(lambda _: find("#status").get_attribute("data-stage") == "final")

    def enter(selector, value):
        script = "arguments[0].value = arguments[1]; arguments[0].dispatchEvent(new Event('input'))"
        browser.execute_script(script, find(selector), value)
        settle()

    settle()
    browser.execute_script(
        "window.seen = []; const status = arguments[0];"
        "new MutationObserver(() => seen.push(status.textContent)).observe(status, {childList: true})",
        find("#status"),
    )
    colour = find("#node-web ellipse").get_attribute("fill")
    enter('input[name="web.servers"]', 8)
    quick, final = browser.execute_script("return seen")
    assert "on its way" in quick and "on its way" not in final
    assert find("#node-web ellipse").get_attribute("fill") != colour
    utilization = find("#metrics tr:nth-child(2) td:last-child").text
    assert float(utilization.split()[0]) == pytest.approx(120 * 0.02 / 8, rel=0.03)
    browser.save_screenshot(tmp_path / "designer.png")

    enter('input[name="web.servers"]', 2)
    assert "load" in find("#problems").text and find(".faulty").get_attribute("id") == "node-web"
    enter("#document", SHOP["text"].replace("done = 0.7", "done = 0.6"))
    assert "sum to 0.9" in find("#problems").text and find(".faulty").get_attribute("id") == "node-cache"

    names = ['<script>"a\\b"</script>', "=1+1"]
    first, second = (qm.Station(name, service=qm.Exponential(mean=1)) for name in names)
    qm.save(qm.Network(first >> second >> first, population=3), tmp_path / "odd.jsimg")
    find("#open").send_keys(str(tmp_path / "odd.jsimg"))
    WebDriverWait(browser, 60).until(lambda _: "exact" in find("#status").text)
    for name in names:
        assert (
            name in find("#metrics").text and name in find("#diagram").text and name in find("#sliders").text
        )
    assert len(browser.find_elements("css selector", "script")) == 1
