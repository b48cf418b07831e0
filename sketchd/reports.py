"""The reports of many requests as that of one."""

from collections import Counter
from collections.abc import Callable
from typing import TypeVar

from msgspec.structs import replace

from sketchd.answers import RecordError, Report, StreamReport, Tally

AnyReport = TypeVar("AnyReport", Report, StreamReport)
_Tally = TypeVar("_Tally", bound=Tally)

_ERRORS_KEPT = 10
_NOTHING = Tally(0, 0, {}, [])


def blank(kind: type[AnyReport]) -> AnyReport:
    blanks = Report(0, 0, {}, [], None, False), StreamReport(0, None, False, {})
    return next(each for each in blanks if isinstance(each, kind))


def added(total: AnyReport, report: AnyReport) -> AnyReport:
    """Both together. It is a duplicate only if all of it is."""
    duplicate = report.duplicate and (total.duplicate or not total.format)
    if isinstance(total, Report) and isinstance(report, Report):
        return replace(_sum(total, report), duplicate=duplicate)
    sums = {
        name: _sum(total.sketches.get(name, _NOTHING), tally)
        for name, tally in report.sketches.items()
    }
    records = total.records + report.records
    return StreamReport(records, report.format, duplicate, total.sketches | sums)


def renumbered(report: AnyReport, before: int, reword: Callable[[str], str] = str) -> AnyReport:
    """With its errors placed in a whole that has `before` records ahead of these."""

    def moved(tally: _Tally) -> _Tally:
        errors = [RecordError(before + each.record, reword(each.reason)) for each in tally.errors]
        return replace(tally, errors=errors)

    if isinstance(report, Report):
        return moved(report)
    return replace(report, sketches={name: moved(each) for name, each in report.sketches.items()})


def tallies_of(report: Report | StreamReport) -> list[Tally]:
    return [report] if isinstance(report, Report) else list(report.sketches.values())


def is_wasted(report: Report | StreamReport) -> bool:
    """Whether there were records, and no sketch could use one. A filter that drops one uses it."""
    uses = (each.accepted or each.skipped_by.get("filtered") for each in tallies_of(report))
    return report.records > 0 and not any(uses)


def _sum(first: Tally, second: _Tally) -> _Tally:
    return replace(
        second,
        accepted=first.accepted + second.accepted,
        skipped=first.skipped + second.skipped,
        skipped_by=dict(Counter(first.skipped_by) + Counter(second.skipped_by)),
        errors=(first.errors + second.errors)[:_ERRORS_KEPT],
    )
