"""Check rows so that one bad row never stops the others."""

from typing import Any

from detector.analysis import Analysis
from detector.api import Detector
from detector.errors import SettingError, UnsupportedAlphaError
from detector.files.tables import InputRow
from detector.result import Refusal, Result, Status


def judge_row(detector: Detector, analysis: Analysis | Refusal, domain: str, alpha: float) -> Result:
    """An α that the null arrays cannot support for this one text makes it `unreadable`."""
    try:
        return detector.judge(analysis, domain, alpha)
    except UnsupportedAlphaError as error:
        words = analysis.canonical.words if isinstance(analysis, Analysis) else 0
        return detector.judge(Refusal(Status.UNREADABLE, str(error), words), domain, alpha)


def check_row(detector: Detector, row: InputRow, domain: str, alpha: float) -> Result:
    """A row's own domain wins over `domain`. An unknown one makes the row `unreadable`."""
    try:
        domain, alpha = detector.check_settings(domain if row.domain in (None, "") else row.domain, alpha)
    except SettingError as error:
        return detector.judge(Refusal(Status.UNREADABLE, str(error)), domain, alpha)
    return judge_row(detector, row.text if isinstance(row.text, Refusal) else detector.analyse(row.text), domain, alpha)


def output_row(detector: Detector, row: InputRow, domain: str, alpha: float) -> dict[str, Any]:
    return ({} if row.id is None else {"id": row.id}) | check_row(detector, row, domain, alpha).to_dict()
