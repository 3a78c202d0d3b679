"""A report on a period, with its breakdown."""

from halfcent.archive.breakdown import add_breakdown
from halfcent.archive.opening import open_archive
from halfcent.archive.outputs import AppOutputs
from halfcent.client.log import open_log
from halfcent.reports.dimensions import check_dimension
from halfcent.reports.periods import Period, period_report
from halfcent.reports.totals import Json
from halfcent.settings.model import Settings


def report_by(settings: Settings, period: Period, by: str, setting: str) -> Json:
    """Blocks. `setting` names `by` for the user."""
    check_dimension(setting, by)
    with open_archive(settings) as archive, open_log(settings) as log:
        outputs = AppOutputs(settings, log)
        ranges = outputs.offset_ranges()
        report = period_report(outputs.totals, period)
        add_breakdown(report, archive, period, by, ranges)
    return report
