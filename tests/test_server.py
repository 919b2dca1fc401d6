"""The real server with the shipped bundle: its API, its routes, and its page in headless Chromium."""

import csv
import json
import os
import re
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import httpx
import pytest
from gradio_client import Client
from gradio_client.exceptions import AppError
from playwright.sync_api import expect, sync_playwright

from calibration.evaluation.load import call_detect, running_server
from detector import DetectorError
from detector.analysis import show_p
from detector.feedback.desk import FeedbackDesk
from detector.web.handlers import MAX_FILES, Check, Handlers
from detector.web.server import MAX_REQUEST_BYTES
from tests.conftest import missing
from tests.documents import word_file
from tests.texts import ABSTRACT, CASUAL, ESSAY, GERMAN, made_up

expect.set_options(timeout=30_000)
MARKUP = "<img src=x onerror=window.hacked=1> ${window.hacked=1} {{7*7}} </div><script>window.hacked=1</script>"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    feedback = folder / "feedback.jsonl"
    with running_server("--feedback-file", str(feedback), env={"TMPDIR": str(folder)}) as (url, _):
        yield SimpleNamespace(url=url, folder=folder, feedback=feedback)


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        missing("needs chromium on PATH, or its path in CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-background-networking"])


@pytest.fixture
def visit(browser, server):
    contexts, outside = [], []

    def open_page():
        contexts.append(browser.new_context())
        contexts[-1].route(
            re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda r: (outside.append(r.request.url), r.abort())
        )
        page = contexts[-1].new_page()
        page.goto(server.url)
        expect(page.get_by_role("button", name="Detect")).to_be_visible()
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not outside


def detect(page, text):
    page.get_by_label("Text to check").fill(text)
    page.get_by_role("button", name="Detect").click()
    return page.locator("#result")


def upload(page, files):
    page.locator("#file-input").set_input_files(
        [{"name": n, "mimeType": "text/plain", "buffer": d} for n, d in files.items()]
    )
    return page.locator("#result")


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    return started.value.path().read_text("utf-8-sig")


def stored_anywhere(server, words):
    return any(words.encode() in path.read_bytes() for path in server.folder.rglob("*") if path.is_file())


def test_the_api_has_one_endpoint_and_checks_its_input(server, detector):
    client = Client(server.url, verbose=False)
    assert list(client.view_api(return_format="dict")["named_endpoints"]) == ["/detect"]
    assert client.predict(ESSAY, api_name="/detect") == detector.detect(ESSAY).to_dict()
    assert client.predict(text=CASUAL, domain="NEWS", alpha=0.1, api_name="/detect")["domain"] == "news"
    assert client.predict("a " * 300_000, api_name="/detect")["status"] == "too_long"
    for settings, cause in (({"alpha": 0.5}, "0.01 to 0.2"), ({"alpha": "x"}, "number"), ({"domain": "x"}, "Unknown")):
        with pytest.raises(AppError, match=cause):
            client.predict(ESSAY, **settings, api_name="/detect")


def test_twenty_visitors_get_their_own_answers(server, detector):
    texts = [made_up(30 + seed, seed) for seed in range(20)]
    with httpx.Client(base_url=server.url, timeout=60) as client, ThreadPoolExecutor(20) as pool:
        assert list(pool.map(lambda text: call_detect(client, text), texts)) == [
            detector.detect(t).to_dict() for t in texts
        ]


def test_no_route_serves_or_stores_a_file(server):
    (secret := server.folder / "secret.txt").write_text("not for visitors")
    with httpx.Client(base_url=server.url, follow_redirects=True) as client:
        for route in ("gradio_api/file=", "gradio_api/file/", "file=", "static/..%2f..", "assets/..%2f.."):
            for path in (secret, server.feedback, "app.py"):
                reply = client.get(f"/{route}{path}")
                assert reply.status_code in (403, 404) or reply.headers["content-type"].startswith("text/html")
                assert "not for visitors" not in reply.text
        assert client.post("/gradio_api/upload", files={"files": b"words"}).status_code == 403
        assert client.post("/gradio_api/call/detect", content=bytes(MAX_REQUEST_BYTES + 1)).status_code == 413


def test_long_documents_leave_room_for_short_texts(detector, tmp_path, monkeypatch):
    handlers, release, started = (
        Handlers(detector, FeedbackDesk(tmp_path / "f")),
        threading.Event(),
        threading.Barrier(3),
    )
    real, long_text = detector.analyse, made_up(4000)
    monkeypatch.setattr(
        detector, "analyse", lambda t, _: (started.wait(), release.wait()) if t is long_text else real(t)
    )
    with ThreadPoolExecutor(2) as pool:
        for _ in range(2):
            pool.submit(handlers.analyse, long_text)
        started.wait()
        try:
            with pytest.raises(DetectorError, match="busy"):
                handlers.analyse(long_text)
            assert "Not flagged" in handlers.show(Check([("", handlers.analyse(CASUAL))]), "general", 0.05)
        finally:
            release.set()


def test_paste_settings_staleness_and_refusal(visit, detector):
    page = visit()
    result = detect(page, ESSAY)
    expect(result).to_contain_text("Flagged: this text shows signs of LLM writing")
    expect(result).to_contain_text(f"p = {show_p(detector.detect(ESSAY).p_value)}, α = 0.05")
    expect(page.locator("#word-count")).to_contain_text(f"{len(ESSAY.split())} words")
    assert " ".join(
        re.sub(r"Flagged passage, p = [\d.]+", "", result.locator(".text").inner_text()).split()
    ) == " ".join(ESSAY.split())

    page.get_by_label("Text to check").fill(GERMAN)
    expect(page.locator("#stale")).to_contain_text("stale")
    page.locator("input[type=range]").press("ArrowRight")
    expect(result).to_contain_text("α = 0.06")
    page.get_by_label("Domain", exact=True).click()
    page.get_by_role("option", name="News").click()
    expect(result).to_contain_text("of this kind (News)")

    page.get_by_role("button", name="Detect").press("Enter")
    expect(result).to_contain_text("not in English")
    expect(page.locator("#stale")).not_to_contain_text("stale")
    expect(page.get_by_role("button", name="Send feedback")).to_be_hidden()


def test_markup_stays_text_in_the_page_and_the_report(visit, detector):
    page = visit()
    result = detect(page, f"{ESSAY} {MARKUP} Thе\u200b end.")
    expect(result.locator(".text")).to_contain_text(MARKUP)
    expect(result).to_contain_text("removed 1 hidden and replaced 1 look-alike")
    report = download(page, "Download a report")
    assert page.evaluate("window.hacked") is None
    assert "<script" not in report
    page.set_content(report)
    for part in (MARKUP, detector.fingerprint, "α = 0.05", "Limits"):
        expect(page.locator("body")).to_contain_text(part)


def test_uploads(visit, server, detector):
    page = visit()
    result = upload(page, {"essay.docx": word_file(ESSAY)})
    expect(result).to_contain_text(f"p = {show_p(detector.detect(ESSAY).p_value)}")
    expect(page.get_by_label("Text to check")).to_have_value(ESSAY.replace("\n\n", "\n"))
    upload(page, {"=cmd().txt": ESSAY.encode("utf-16"), "<b>x<b>.md": CASUAL.encode(), "empty.pdf": b""})
    expect(result).to_contain_text("1 of 2 tested files flagged")
    for part in ("<b>x<b>.md", "up to 0.1 false flags", "This file is empty"):
        expect(result).to_contain_text(part)
    rows = list(csv.DictReader(download(page, "Download as CSV").splitlines()))
    assert [(row["file"], row["flagged"]) for row in rows][:2] == [("'=cmd().txt", "True"), ("<b>x<b>.md", "False")]
    assert not stored_anywhere(server, "brother inlaw")


def test_two_visitors_and_their_feedback(visit, server, detector):
    first, second = visit(), visit()
    results = detect(first, CASUAL), detect(second, ABSTRACT)
    expect(results[0]).to_contain_text("Not flagged: there is not enough")
    expect(results[1]).to_contain_text("Flagged: this text")
    second.locator("input[type=range]").press("End")
    expect(results[1]).to_contain_text("α = 0.2")
    expect(results[0]).to_contain_text("α = 0.05")

    second.get_by_label("An LLM", exact=True).check()
    second.get_by_label("Store my text").check()
    for page in (first, second):
        page.get_by_label("Yes", exact=True).check()
        page.get_by_role("button", name="Send feedback").dblclick()
        expect(page.locator("#thanks")).to_contain_text("Thank you")
    private, shared = map(json.loads, server.feedback.read_text().splitlines())
    assert (private["text"], private["alpha"], private["p_value"]) == ("", 0.05, detector.detect(CASUAL).p_value)
    assert (shared["text"], shared["alpha"], shared["author"]) == (ABSTRACT, 0.2, "llm")
    assert shared["fingerprint"] == detector.fingerprint
    assert not stored_anywhere(server, "brother inlaw")
    detect(second, ESSAY)
    expect(second.get_by_label("Store my text")).not_to_be_checked()


def test_a_check_that_cannot_start_keeps_the_last_result(visit):
    page = visit()
    result = detect(page, ESSAY)
    expect(result).to_contain_text("Flagged: this text")
    upload(page, {f"{index}.txt": b"words" for index in range(MAX_FILES + 1)})
    expect(page.get_by_text(f"Choose 1 to {MAX_FILES} files")).to_be_visible()
    expect(result.get_by_text("Error", exact=True)).to_be_hidden()
    assert "Flagged: this text" in download(page, "Download a report")
    expect(page.get_by_role("button", name="Send feedback")).to_be_visible()


def test_an_example_fills_the_form_without_the_server(visit):
    page = visit()
    page.route("**/queue/join*", lambda route: route.abort())
    page.get_by_role("button", name="An abstract").click()
    expect(page.get_by_label("Text to check")).to_have_value(ABSTRACT)
    expect(page.get_by_label("Domain", exact=True)).to_have_value("Academia")
    expect(page.locator("#word-count")).to_contain_text(f"{len(ABSTRACT.split())} words")


def test_a_passage_deep_in_a_text_is_scrolled_into_sight(visit):
    result = detect(visit(), "\n\n".join([*(made_up(60, seed) for seed in range(10)), ESSAY, ABSTRACT]))
    expect(result).to_contain_text("Flagged: part of this text")
    result.locator(".text").evaluate("box => box.scrollIntoView()")
    expect(result.locator(".passage .tag").first).to_be_in_viewport()
