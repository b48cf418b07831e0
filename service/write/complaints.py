"""Lines in the log for refused requests and skipped records, since shippers seldom show an answer.

They hold names, codes and counts, and never a reason, which may quote a record.
"""

import logging
import time
from collections import Counter
from dataclasses import dataclass, field

from service.ingest.columns import SkipReport
from service.problems import ProblemError

_QUIET_SECONDS = 60
_MOST_SUBJECTS = 20

log = logging.getLogger(__name__)


@dataclass
class _Limiter:
    """Lets each subject have one line in a period, and only so many subjects."""

    until: float = 0
    told: set[str] = field(default_factory=set)
    untold: Counter[str] = field(default_factory=Counter)

    def tell(self, subject: str, message: str) -> None:
        if (now := time.monotonic()) >= self.until:
            self.until = now + _QUIET_SECONDS
            self.untold = Counter({each: self.untold[each] for each in self.told})
            self.told.clear()
        if subject in self.told:
            self.untold[subject] += 1
        elif len(self.told) < _MOST_SUBJECTS:
            self.told.add(subject)
            more = self.untold.pop(subject, 0)
            log.warning("%s%s", message, f" (and {more:,} more like it before)" * bool(more))


_refusals, _denials, _skips = _Limiter(), _Limiter(), _Limiter()


def refused(name: str, problem: ProblemError) -> None:
    message = f"records for {name} were refused with {problem.status} {problem.code}"
    _refusals.tell(message, message)


def denied(problem: ProblemError) -> None:
    """Apart from other refusals, which strangers' requests must not crowd out of the log."""
    _denials.tell(problem.code, f"a POST was refused with {problem.status} {problem.code}")


def skipped(name: str, accepted: int, skips: SkipReport) -> None:
    """Filtered records are meant to be left out, and so are some that lack a field, but not all."""
    counts = skips.skipped_by
    if "invalid" in counts or "expired" in counts or ("missing" in counts and not accepted):
        causes = ", ".join(f"{count:,} {cause}" for cause, count in counts.items())
        _skips.tell(name, f"{name} took {accepted:,} records of a request, and skipped {causes}")
