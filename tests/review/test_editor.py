"""The editor as a reviewer uses it, in a real browser and on a server of its own."""

import json
import re
import shutil
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest
from click.testing import CliRunner
from playwright.sync_api import expect, sync_playwright

import ecgqt
from ecgqt.cli import main

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="install Chromium, and put it on PATH")

WORDS = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def start(holter, tmp_path):
    """Start a server, and return it with its address."""
    servers = []

    def started():
        command = [sys.executable, "-m", "ecgqt", "review", holter, "--out", tmp_path / "out"]
        servers.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return servers[-1], next(line.strip() for line in servers[-1].stdout if "http://" in line)

    yield started
    for server in servers:
        server.kill()
        server.communicate()


@pytest.fixture
def tab(browser):
    """Open a tab. No tab may have a fault, or ask any other server for anything."""
    context, faults = browser.new_context(viewport={"width": 1280, "height": 860}), []

    def opened(address):
        page, own = context.new_page(), urlsplit(address).netloc
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request", lambda sent: urlsplit(sent.url).netloc != own and faults.append(sent.url)
        )
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(address)
        return settled(page)

    yield opened
    context.close()
    assert faults == []


def settled(page):
    page.wait_for_selector('body[data-waiting="0"]')
    return page


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
        settled(page)


def drag(page, selector, start, by):
    box = page.locator(selector).bounding_box()
    x, y = box["x"] + start * box["width"], box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + by, y, steps=3)
    page.mouse.up()
    settled(page)


def qt(page):
    return int(re.search(r"QT (\d+) ms", page.locator("#average text.t_end").text_content())[1])


def qtc(page):
    page.wait_for_selector("#course:not(.outdated)")
    return float(re.search(r"QTc ([\d.]+)", page.locator("#fit").text_content())[1])


def actions(folder):
    lines = (folder / "out" / "edits.jsonl").read_text().splitlines()
    return [json.loads(line)["action"] for line in lines]


def test_a_review_outlives_its_tab_and_its_server_and_replays(start, tab, holter, tmp_path):
    server, address = start()
    listening = [c.laddr.ip for c in psutil.Process(server.pid).net_connections() if not c.raddr]
    assert listening == ["127.0.0.1"]
    page = tab(address)
    first_qt, first_qtc = qt(page), qtc(page)

    page.locator("#why").fill(WORDS)
    drag(page, "#average .caliper.t_end", 0.5, 20)
    expect(page.locator("#status")).to_contain_text("Saved: Moved T end by +")
    assert actions(tmp_path) == ["t_end"]
    moved = qt(page) - first_qt
    assert 20 < moved < 50
    assert qtc(page) == pytest.approx(first_qtc + moved, abs=1.5)

    drag(page, "#trend", 0.3, 100)
    press(page, "x")
    expect(page.locator("#signal")).to_contain_text("struck")
    press(page, "Escape", "x")
    expect(page.locator("#fit")).to_contain_text("There is no QTc")
    press(page, "u")
    assert actions(tmp_path) == ["t_end", "exclude", "exclude", "undo"]

    page.reload()
    assert qt(settled(page)) == pytest.approx(first_qt + moved, abs=1)
    expect(page.locator("#history")).to_contain_text(WORDS)
    assert page.locator("img").count() == 0

    server.kill()
    server.wait()
    press(page, "ArrowRight")
    expect(page.locator("#status")).to_contain_text("Not saved")
    server, new_address = start()
    assert urlsplit(new_address).query != urlsplit(address).query
    page = tab(new_address)
    assert qt(page) == pytest.approx(first_qt + moved, abs=1)
    expect(page.locator("#count")).to_have_text("1 of 1 reviewed")

    press(page, "f")
    expect(page.locator("#status")).to_contain_text("Finished")
    assert "report.html" in server.communicate(timeout=60)[0]
    assert server.returncode == 0
    words = [
        "analyze",
        str(holter),
        "--edits",
        str(tmp_path / "out" / "edits.jsonl"),
        "--no-report",
    ]
    assert CliRunner().invoke(main, [*words, "--out", str(tmp_path / "again")]).exit_code == 0
    reviewed, replayed = ((tmp_path / name / "beats.csv").read_bytes() for name in ("out", "again"))
    assert reviewed == replayed
    assert 15 < (ecgqt.io.read_beats(tmp_path / "out")["edit"] == "struck").sum() < 30


def test_the_keyboard_does_everything_and_two_tabs_cannot_cross(start, tab, tmp_path):
    address = start()[1]
    first, second = tab(address), tab(address)
    before = qt(first)
    press(first, "Shift+ArrowRight", "ArrowLeft", "q", "ArrowLeft")
    assert qt(first) == before + 10

    press(second, "x")
    expect(second.locator("#status")).to_contain_text("another tab")
    assert actions(tmp_path) == ["t_end", "t_end", "q_on"]
    assert qt(second) == before + 10

    press(second, "]", ".", "x", ">", "r", "v", "m", "Enter")
    assert actions(tmp_path)[3:] == ["exclude", "restore", "t_end", "accept"]
    expect(second.locator("#status")).to_contain_text("Every group is reviewed")
    assert second.request.get(address.partition("?")[0]).status == 403
