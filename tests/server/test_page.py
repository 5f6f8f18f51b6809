"""The page, in headless Chromium with a recording as its microphone."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import wfst_asr

SAID = "please call the doctor at the office"
MARKUP = "<img/src=x/onerror=alert(1)>"
DROP = """async ([bytes, name]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""


def test_the_page_has_nothing_from_outside_and_writes_no_markup(server):
    assert "<title>wfst-asr</title>" in server.get("/")
    for file in (Path(wfst_asr.__file__).parent / "server" / "page").iterdir():
        text = server.get(f"/{file.name}").replace("http://www.w3.org/2000/svg", "")
        assert not re.search(r"https?://|innerHTML|outerHTML|insertAdjacentHTML", text)


def test_the_examples_compile(server):
    examples = re.findall(r"`(.*?)`", server.get("/examples.js"), re.S)
    with server.vosk() as client:
        replies = [client.ask({"grammar": text}) for text in examples]
    assert replies == [{"grammar": "ok", "problems": []}] * 3


@pytest.fixture
def page(server, demo, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    samples, rate = soundfile.read(demo)
    soundfile.write(heard := tmp_path / "microphone.wav", np.pad(samples, (rate, 2 * rate)), rate)
    flags = [
        "--use-fake-ui-for-media-stream",
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={heard}",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--no-proxy-server",
        "--disable-gpu",
    ]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1440, "height": 640})
        page.set_default_timeout(90_000)
        mishaps = []
        page.on("pageerror", lambda error: mishaps.append(error))
        page.on("dialog", lambda dialog: mishaps.append(dialog))
        page.on("console", lambda line: line.type == "error" and mishaps.append(line.text))
        page.on("request", lambda r: r.url.startswith(server.http) or mishaps.append(r.url))
        page.goto(server.http)
        yield page
        browser.close()
    assert mishaps == []


@pytest.mark.needs("chromium")
def test_talking_editing_and_dropping_a_file(page, demo, dialling):
    page.wait_for_selector("#state:text('ready')")
    assert page.input_value("#source") == dialling.read_text()
    page.click("#talk")
    page.wait_for_selector("#live:text('please call')")
    card = page.wait_for_selector(f".result:not(.rejected):has(.text:text-is('{SAID}'))")
    if picture := os.environ.get("WFST_ASR_SCREENSHOT"):
        page.screenshot(path=picture, animations="disabled")
    page.click("#talk")
    assert re.search(r'name\s+"the doctor"\s+\d+%', card.query_selector(".meaning").inner_text())
    assert re.match(r"please\s+\d+%\s+\d+\.\d\d s", card.query_selector(".timeline").inner_text())

    page.fill("#source", "#JSGF V1.0;\ngrammar g;\npublic <a> = <nowhere>;")
    assert "nowhere" in page.inner_text("#problems li:has(button:text-is('Line 3'))")
    assert page.inner_text("#lines .bad") == "public <a> = <nowhere>;"

    page.fill("#source", f"#JSGF V1.0;\ngrammar g;\npublic <a> = {SAID} {{note={MARKUP}}};")
    page.wait_for_selector("#state:text('ready')")
    page.evaluate(DROP, [list(demo.read_bytes()), "demo.flac"])
    assert page.inner_text(".meaning:has(dt:text-is('note')) dd") == f'"{MARKUP}"'
    page.set_input_files("#file", {"name": MARKUP, "mimeType": "audio/wav", "buffer": b"junk"})
    assert page.inner_text("#trouble:text('no audio')").startswith(MARKUP)
    assert page.query_selector("main img") is None
