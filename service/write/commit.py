"""A reduced request's way to a result, and the answer that its sender gets."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import msgspec

from service.context import Context
from service.manage.resolver import AnySketch, changed_meanwhile, no_stream
from service.problems import ProblemError
from service.process import metrics
from service.process.offload import offload
from service.store.commits import Accepted, Duplicate, KeyReused, Part, Receipt, Refused, Write
from service.store.stored import GoneError
from service.write import complaints, receipts, refills
from service.write.options import WriteOptions
from service.write.reduction import Reduction
from service.write.results import key_reused, refusal

_encode = msgspec.json.Encoder().encode


@dataclass(slots=True)
class Commit:
    """`parts` has the part of each reduction."""

    options: WriteOptions
    format: str | None
    records: int
    reductions: list[Reduction]
    parts: list[Part]
    _left_out: list[Reduction] = field(default_factory=list)
    _superseding: str | None = None

    async def commit(self, context: Context, receipt: Receipt | None, can_restart: bool) -> bytes:
        """The answer, as JSON.

        Where a sketch has been changed, a caller that can read its body again gets a `GoneError`.
        Any other has found its sketches itself, before the change, and its parts follow them.
        """
        while True:
            answer, sketches = self._answer(), [each.sketch for each in self.reductions]
            queue = sketches[0].keys.queue
            most = context.settings.idempotency_bytes
            kept = refills.marked(receipts.condensed(answer, most), sketches) if receipt else None
            write = Write(self.parts, receipt, kept, superseding=self._superseding)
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
                    if can_restart:
                        await _require_unchanged(context, sketches[0])
                    if self._superseding or not await self._refill(context, result.answer):
                        everyone = self.reductions + self._left_out
                        return repeated(result, (each.sketch for each in everyone))
                case KeyReused():
                    raise key_reused()
                case Refused(reason="crowded" | "expired" as reason):
                    reduction, cells = self.reductions[result.part], result.cells
                    drop = reduction.drop_crowded if reason == "crowded" else reduction.drop_expired
                    await offload(drop, cells, pieces=len(cells))
                    self.parts[result.part] = await offload(reduction.part, pieces=len(reduction))
                case Refused(reason="gone") if not can_restart and await self._follow(
                    context, result.part
                ):
                    if receipt and not self.options.stream:
                        receipt = receipt._replace(scope=self.parts[0].sketch.keys.base)
                case Refused():
                    await self._leave_out(context, result)

    async def _follow(self, context: Context, number: int) -> bool:
        """Whether a part's sketch was changed, and the part is now for the sketch as it is."""
        reduction, part = self.reductions[number], self.parts[number]
        old, new = reduction.sketch, await context.resolver.successor(reduction.sketch)
        if not new or new.keys == old.keys:
            return False
        has_tiers = part.horizons.keys() <= {tier.width for tier in new.levels.tiers}
        if (
            self._superseding
            or not has_tiers
            or new.kind.spec.dimensions != old.kind.spec.dimensions
        ):
            raise changed_meanwhile(old.name)
        reduction.sketch = part.sketch = new
        return True

    async def _refill(self, context: Context, kept: str) -> bool:
        """Whether a repeat has cells that were removed, to which its parts are now cut down."""
        since, _ = refills.unmarked(kept)
        if all(each.sketch.record.history.removed_at <= since for each in self.reductions):
            return False
        found = [
            await refills.standing(context, each, part, self.options, since)
            for each, part in zip(self.reductions, self.parts, strict=True)
        ]
        if not all(found) or not any(cells and cells.removed for cells in found):
            return False
        for reduction, cells in zip(self.reductions, filter(None, found), strict=True):
            await offload(reduction.drop_stored, cells.standing, pieces=len(cells.standing))
        self.parts = [await offload(each.part, pieces=len(each)) for each in self.reductions]
        self._superseding = kept
        return True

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


async def _require_unchanged(context: Context, sketch: AnySketch) -> None:
    """A receipt is found without a look at the meta, so it does not tell."""
    current = await context.resolver.find(sketch.name)
    if not current or current.keys != sketch.keys:
        raise GoneError(sketch)


def repeated(result: Duplicate, sketches: Iterable[AnySketch]) -> bytes:
    _, kept = refills.unmarked(result.answer)
    return _encode(receipts.repeated(kept, (sketch.name for sketch in sketches)))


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
