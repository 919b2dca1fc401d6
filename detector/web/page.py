"""The page's components, and the events that join them to the handlers."""

import json
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import gradio as gr

from detector.domains import GENERAL, label
from detector.errors import DetectorError
from detector.files.documents import DOCUMENT_SUFFIXES, MAX_FILE_BYTES
from detector.result import Status
from detector.web.handlers import MAX_FILES, Check, Handlers
from detector.web.rendering import PAGE_ASSETS, render

ALPHA_RANGE = (0.01, 0.20)
_MODEL_QUEUE: dict[str, Any] = {"concurrency_id": "model", "concurrency_limit": 6}
_QUICK: dict[str, Any] = {"api_visibility": "private", "show_progress": "hidden", "concurrency_limit": 4}
_AUTHORS = [("I don't know", "unknown"), ("A person", "human"), ("An LLM", "llm"), ("Both", "mixed")]
# The page's own style sheet covers its HTML.
_html = partial(gr.HTML, apply_default_css=False)


def _address(request: gr.Request) -> str:
    # Only behind a Space's proxy can the header be trusted, and then only its last entry.
    forwarded = request.headers.get("x-forwarded-for", "") if os.environ.get("SPACE_ID") else ""
    return str(forwarded.split(",")[-1].strip() or (request.client.host if request.client else ""))


@contextmanager
def _errors_shown() -> Iterator[None]:
    """Gradio passes on only the message of its own errors."""
    try:
        yield
    except DetectorError as error:
        raise gr.Error(str(error), print_exception=False) from None


def _add_api(handlers: Handlers) -> None:
    def detect(text: str, domain: str = GENERAL, alpha: float = 0.05) -> dict[str, Any]:
        """Test whether an English text was written by an LLM.

        Args:
            text: 21 to 25,000 words of prose. Anything else gets a status that says why it has no verdict.
            domain: general, or a domain's name or label as on the page.
            alpha: How often human text may be flagged, from 0.01 to 0.20.

        Returns:
            status, message, statistic, p_value, flagged, domain, alpha, words, scorer and passages.
        """
        with _errors_shown():
            domain, alpha = handlers.detector.check_settings(domain, alpha)
            if not ALPHA_RANGE[0] <= alpha <= ALPHA_RANGE[1]:
                raise DetectorError(f"α must be from {ALPHA_RANGE[0]} to {ALPHA_RANGE[1]}, not {alpha:g}.")
            return handlers.detector.judge(handlers.analyse(text), domain, alpha).to_dict()

    gr.api(detect, api_name="detect", **_MODEL_QUEUE)


def build_page(handlers: Handlers) -> gr.Blocks:
    domains = handlers.detector.domains
    examples = tomllib.loads((PAGE_ASSETS / "examples.toml").read_text(encoding="utf-8"))["examples"]

    with gr.Blocks(title="LLM text detector", analytics_enabled=False) as page:
        check = gr.State(None, time_to_live=3500)
        _html(render("header"))
        text = gr.Textbox(
            label="Text to check", placeholder="Paste your text here", lines=8, max_lines=14, autoscroll=False
        )
        word_count = _html('<p class="detector quiet">0 words</p>', elem_id="word-count")
        with gr.Row():
            example_buttons = [gr.Button(example["label"], size="sm", min_width=180) for example in examples]
        _html(render("files", suffixes=DOCUMENT_SUFFIXES, max_files=MAX_FILES, max_bytes=MAX_FILE_BYTES))
        files, check_files = gr.Textbox(visible=False), gr.Button("Check files", elem_id="check-files")
        with gr.Row():
            domain = gr.Dropdown(
                [(label(name), name) for name in domains],
                value=GENERAL,
                label="Domain",
                info="The kind of writing. General is the most cautious.",
                filterable=False,
                min_width=260,
            )
            alpha = gr.Slider(
                *ALPHA_RANGE,
                value=0.05,
                step=0.01,
                label="Significance level α",
                info="At 0.05, at most 5 in 100 human texts are flagged.",
                min_width=260,
            )
        detect = gr.Button("Detect", variant="primary")
        stale = _html(elem_id="stale")
        result = _html(elem_id="result", min_height=40)
        with gr.Column(visible=False, variant="panel", elem_id="feedback") as feedback:
            matched = gr.Radio([("Yes", "yes"), ("No", "no")], label="Did the result match your expectation?")
            author = gr.Radio(_AUTHORS, value="unknown", label="Who wrote the text, if you know?")
            share = gr.Checkbox(label="Store my text with this feedback, to improve the detector", value=False)
            send = gr.Button("Send feedback")
            thanks = gr.Markdown(elem_id="thanks")
        with gr.Accordion("How it works and where it fails", open=False):
            _html(render("about"))
        _html(render("privacy"))

        def run(work: Any, progress: gr.Progress) -> tuple[Any, ...]:
            # An error sets no output, so the visitor's last result stays.
            with _errors_shown():
                done, file_text = work(lambda done, total: progress((done, total), "Reading", unit="parts"))
            # Consent covers one text, so the form starts afresh.
            return done, None, "unknown", False, "", file_text

        def on_text(pasted: str, progress: gr.Progress = gr.Progress()) -> tuple[Any, ...]:  # noqa: B008
            return run(lambda report: (Check([("", handlers.analyse(pasted or "", report))]), ""), progress)[:-1]

        def on_files(payload: str, progress: gr.Progress = gr.Progress()) -> tuple[Any, ...]:  # noqa: B008
            *outputs, file_text = run(lambda report: handlers.check_files(payload, report), progress)
            return *outputs, file_text or gr.skip()

        def show(current: Check | None, chosen_domain: str, chosen_alpha: float) -> tuple[Any, Any]:
            if current is None:
                return "", gr.Column(visible=False)
            html = handlers.show(current, chosen_domain, chosen_alpha)
            return html, gr.Column(visible=current.result is not None and current.result.status is Status.OK)

        def on_send(current: Check | None, answer: str | None, who: str, ticked: bool, request: gr.Request) -> str:
            return handlers.give_feedback(current, answer, who, ticked, _address(request))

        fresh = [check, matched, author, share, thanks]
        slow = _MODEL_QUEUE | {"api_visibility": "private", "show_progress_on": result}
        showing = _QUICK | {"fn": show, "inputs": [check, domain, alpha], "outputs": [result, feedback]}
        describing: dict[str, Any] = {"inputs": text, "outputs": [word_count, stale], "api_visibility": "private"}
        describe = "text => llmDetect.describe(text)"

        checked = detect.click(on_text, text, fresh, js="text => (llmDetect.sent = text, [text])", **slow)
        checked.success(**showing).then(None, js="text => llmDetect.describe(text, llmDetect.sent)", **describing)
        read = check_files.click(
            on_files, files, [*fresh, text], js="async () => [await llmDetect.readFiles()]", **slow
        )
        read.success(**showing).then(None, js="text => llmDetect.describe(text, text)", **describing)
        gr.on([alpha.change, domain.change], trigger_mode="always_last", **showing)
        text.change(None, js=describe, **describing)
        send.click(on_send, [check, matched, author, share], thanks, **_QUICK)
        for button, example in zip(example_buttons, examples, strict=True):
            values = (example["text"], example["domain"] if example["domain"] in domains else GENERAL)
            # In the browser, so that a quick press of Detect cannot arrive before the text.
            button.click(None, None, [text, domain], js=f"() => {json.dumps(values)}", api_visibility="private")
        _add_api(handlers)
    return page.queue(max_size=64, api_open=False)
