"""What the server does when a visitor acts. All that belongs to one visitor lives in their own `Check`."""

import base64
import io
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from pydantic import BaseModel, TypeAdapter

from detector.analysis import Analysis
from detector.api import Detector
from detector.batch import judge_row
from detector.errors import DetectorError, SettingError
from detector.feedback.desk import FeedbackDesk
from detector.file_table import expected_false_flags, tabulate, to_csv
from detector.files.documents import MAX_FILE_BYTES, read_document
from detector.result import Refusal, Result, Status
from detector.scorer import Progress
from detector.screening import MAX_CHARACTERS
from detector.web.rendering import download_link, render, render_result

MAX_FILES = 50
MAX_WORDS_IN_FILES = 100_000
# Long jobs may hold only this many of the queue's workers, so short texts always find one.
_LONG_JOBS = 2
_LONG_CHARACTERS = 15_000


class _Upload(BaseModel):
    """`data` is base64, or None where the browser saw that the file would not fit."""

    name: str
    data: str | None


@dataclass
class Check:
    """A visitor's latest text or files, scored, and the result that they last saw."""

    analyses: list[tuple[str, Analysis | Refusal]]
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    result: Result | None = None


def _read_upload(upload: _Upload) -> str | Refusal:
    if upload.data is None:
        limit = f"{MAX_FILE_BYTES // 10**6} MB"
        return Refusal(Status.TOO_LONG, f"This file is too large: files chosen together may hold {limit} in all.")
    try:
        return read_document(upload.name, io.BytesIO(base64.b64decode(upload.data)))
    except ValueError:
        return Refusal(Status.UNREADABLE, "This file did not arrive whole. Choose it again.")


class Handlers:
    def __init__(self, detector: Detector, desk: FeedbackDesk) -> None:
        self.detector, self.desk = detector, desk
        self._long_jobs = threading.BoundedSemaphore(_LONG_JOBS)

    @contextmanager
    def _turn(self, is_long: bool) -> Iterator[None]:
        if is_long and not self._long_jobs.acquire(blocking=False):
            raise DetectorError("The server is busy with other long documents. Try again in a minute.")
        try:
            yield
        finally:
            if is_long:
                self._long_jobs.release()

    def analyse(self, text: str, progress: Progress | None = None) -> Analysis | Refusal:
        with self._turn(isinstance(text, str) and _LONG_CHARACTERS < len(text) <= MAX_CHARACTERS):
            return self.detector.analyse(text, progress)

    def check_files(self, payload: str, progress: Progress) -> tuple[Check, str]:
        """The check, and the file's text if there was just one."""
        try:
            uploads = TypeAdapter(list[_Upload]).validate_json(payload)
        except ValueError:
            raise DetectorError("The files did not arrive whole. Choose them again.") from None
        if not 0 < len(uploads) <= MAX_FILES:
            raise DetectorError(f"Choose 1 to {MAX_FILES} files at a time, not {len(uploads)}.")
        if len(uploads) == 1:
            with self._turn(len(uploads[0].data or "") > 1_000_000):
                text = _read_upload(uploads[0])
            if isinstance(text, Refusal):
                return Check([(uploads[0].name, text)]), ""
            return Check([(uploads[0].name, self.analyse(text, progress))]), text if len(text) <= MAX_CHARACTERS else ""
        analyses: list[tuple[str, Analysis | Refusal]] = []
        words = 0
        with self._turn(is_long=True):
            for upload in uploads:
                progress(len(analyses), len(uploads))
                full = f"The files before this one hold over {MAX_WORDS_IN_FILES:,} words. Check it separately."
                text = _read_upload(upload) if words <= MAX_WORDS_IN_FILES else Refusal(Status.TOO_LONG, full)
                analysis = text if isinstance(text, Refusal) else self.detector.analyse(text)
                words += analysis.canonical.words if isinstance(analysis, Analysis) else 0
                analyses.append((upload.name[:255], analysis))
        return Check(analyses), ""

    def show(self, check: Check, domain: str, alpha: float) -> str:
        """The check's result at these settings, as HTML. No model pass is needed."""
        check.result = None
        try:
            if len(check.analyses) == 1:
                analysis = check.analyses[0][1]
                result = check.result = self.detector.judge(analysis, domain, alpha)
                return render_result(self.detector, analysis, result)
            table = tabulate([(name, judge_row(self.detector, one, domain, alpha)) for name, one in check.analyses])
        except SettingError as error:
            return render("notice", title="No verdict at these settings", message=str(error))
        link = download_link(to_csv(table), "text/csv")
        return render("table", table=table, expected=expected_false_flags(table), alpha=alpha, csv_link=link)

    def give_feedback(self, check: Check | None, matched: str | None, author: str, share: bool, address: str) -> str:
        if check is None or check.result is None or not isinstance(analysis := check.analyses[0][1], Analysis):
            return "Not saved: check a text first."
        if matched not in ("yes", "no"):
            return "Not saved: first say whether the result matched your expectation."
        try:
            self.desk.submit(
                check.id,
                check.result,
                self.detector.fingerprint,
                matched=matched == "yes",
                author=author,
                shared_text=analysis.canonical.original if share is True else None,
                address=address,
            )
        except DetectorError as error:
            return str(error)
        return "Thank you. Your feedback on this check is saved; we keep the first answer for each check."
