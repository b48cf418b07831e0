"""A reduced request's way to a result, and the answer that its sender gets."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import msgspec

from service.context import Context
from service.ingest.body import Options
from service.manage.resolver import AnySketch, no_stream
from service.problems import ProblemError
from service.process import metrics
from service.process.offload import offload
from service.store.commits import Accepted, Duplicate, KeyReused, Part, Receipt, Refused, Write
from service.store.stored import GoneError
from service.write import complaints, receipts
from service.write.reduction import Reduction
from service.write.results import key_reused, refusal

_encode = msgspec.json.Encoder().encode


@dataclass(slots=True)
class Commit:
    """`parts` has the part of each reduction."""

    options: Options
    format: str | None
    records: int
    reductions: list[Reduction]
    parts: list[Part]
    _left_out: list[Reduction] = field(default_factory=list)

    async def commit(self, context: Context, receipt: Receipt | None) -> bytes:
        """The answer, as JSON."""
        queue = self.reductions[0].sketch.keys.queue
        while True:
            answer = self._answer()
            write = Write(self.parts, receipt, receipts.condensed(answer) if receipt else None)
            match result := await context.store.committer.commit(queue, write):
                case Accepted():
                    for each in self.reductions + self._left_out:
                        metrics.ingested(
                            each.sketch.record.kind, each.accepted, each.skips.skipped_by
                        )
                        if each.skips.skipped_by:
                            complaints.skipped(each.sketch.name, each.accepted, each.skips)
                    return _encode(answer)
                case Duplicate():
                    return repeated(
                        result, (each.sketch for each in self.reductions + self._left_out)
                    )
                case KeyReused():
                    raise key_reused()
                case Refused(reason="crowded"):
                    reduction, cells = self.reductions[result.part], result.cells
                    await offload(reduction.drop_crowded, cells, pieces=len(cells))
                    self.parts[result.part] = await offload(reduction.part, pieces=len(reduction))
                case Refused():
                    await self._leave_out(context, result)

    async def _leave_out(self, context: Context, result: Refused) -> None:
        """A stream goes on without a sketch that was deleted, or that can take no more."""
        reduction = self.reductions.pop(result.part)
        del self.parts[result.part]
        error = refusal(result, reduction.sketch, context.settings)
        if not self.options.stream:
            raise error
        if isinstance(error, GoneError):
            error = await context.resolver.explain(error)
        if isinstance(error, ProblemError) and error.code == "not_found":
            if not self.parts:
                raise no_stream(reduction.sketch.record.stream or "")
        elif self.options.reject or not self.parts:
            raise error
        else:
            reduction.drop_all(str(error))
            self._left_out.append(reduction)

    def _answer(self) -> dict[str, Any]:
        outcome = {"format": self.format, "duplicate": False}
        if not self.options.stream:
            return _report(self.reductions[0]) | outcome
        sketches = {each.sketch.name: _report(each) for each in self.reductions + self._left_out}
        return {"records": self.records, **outcome, "sketches": sketches}


def repeated(result: Duplicate, sketches: Iterable[AnySketch]) -> bytes:
    return _encode(receipts.repeated(result.answer, (sketch.name for sketch in sketches)))


def in_brief(answer: bytes) -> bytes:
    """A few figures, summed over a stream's sketches, for a sender that cannot take a long one."""
    whole = msgspec.json.decode(answer)
    reports = whole["sketches"].values() if "sketches" in whole else [whole]
    sums = {name: sum(each[name] for each in reports) for name in ("accepted", "skipped")}
    records = whole.get("records", sum(sums.values()))
    return _encode({"records": records, **sums, "duplicate": whole["duplicate"]})


def _report(reduction: Reduction) -> dict[str, Any]:
    skips = reduction.skips
    return {
        "accepted": reduction.accepted,
        "skipped": sum(skips.skipped_by.values()),
        "skipped_by": skips.skipped_by,
        "errors": [{"record": record, "reason": reason} for record, reason in skips.errors],
    }
