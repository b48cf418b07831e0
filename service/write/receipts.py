"""The answer that is kept under an idempotency key, in a bounded number of bytes.

A key is kept for every request of the last hour, and a stream's answer has a report for each of its
sketches. So a long answer is deflated. If that is not enough, it is kept as runs of equal counts,
in the order of the sketches' names, with the first of their errors if there is room.
"""

import zlib
from base64 import b85decode, b85encode
from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import msgspec

_KEY_BYTES = 120
"""What is stored beside the answer: the key's hash, its fingerprint and its expiry."""
_ALL = "*"
"""Stands for all the sketches together, where their own reports cannot be given."""

_DEFLATED, _RAW = b"z", -15
_COMMON = (
    b'"of":,"runs":[[,"error":[{"records":,"format":"ndjson",'
    b'"duplicate":false,"sketches":{"accepted":0,"skipped":0,"skipped_by":{"missing":,"invalid":'
    b'},"errors":[{"record":,"reason":"line , field "skipped_by":{},"errors":[]},"'
)
"""Deflate's preset dictionary. Stored answers depend on it, so it must never change."""

_encode = msgspec.json.Encoder().encode

Answer = dict[str, Any]


def condensed(answer: Answer, most_bytes: int) -> str:
    """`most_bytes` is for all that is stored with a key."""
    room = most_bytes - _KEY_BYTES
    if whole := _fitted(answer, room):
        return whole
    reports: dict[str, Answer] = answer.get("sketches", {"": answer})
    ordered = [reports[name] for name in sorted(reports)]
    counts = ((report["accepted"], report["skipped_by"]) for report in ordered)
    runs = [[len(list(run)), *each] for each, run in groupby(counts)]
    kept = {"format": answer["format"], "records": answer.get("records"), "of": _checksum(reports)}
    first = next(
        ([at, each["errors"][0]] for at, each in enumerate(ordered) if each["errors"]), None
    )
    for more in {"runs": runs, "error": first}, {"runs": runs}:
        if text := _fitted(kept | more, room):
            return text
    return _encode(kept | {"of": 0, "runs": [[1, *_added(runs)]]}).decode()


def repeated(kept: str, names: Iterable[str]) -> Answer:
    """The first answer, for a request that would now go to the sketches of these names."""
    text = kept.encode()
    if text.startswith(_DEFLATED):
        text = zlib.decompressobj(_RAW, _COMMON).decompress(b85decode(text.removeprefix(_DEFLATED)))
    answer: Answer = msgspec.json.decode(text)
    if "runs" not in answer:
        return answer | {"duplicate": True}
    outcome, runs = {"format": answer["format"], "duplicate": True}, answer["runs"]
    reports = [_report(*counts) for length, *counts in runs for _ in range(length)]
    if error := answer.get("error"):
        reports[error[0]]["errors"] = [error[1]]
    if answer["records"] is None:
        return reports[0] | outcome
    if _checksum(names := sorted(names)) != answer["of"]:
        names, reports = [_ALL], [_report(*_added(runs))]
    return {
        "records": answer["records"],
        **outcome,
        "sketches": dict(zip(names, reports, strict=True)),
    }


def _fitted(answer: Answer, room: int) -> str | None:
    """As JSON, which the first release can read too, or else deflated and in base 85."""
    if len(text := _encode(answer)) > room:
        deflater = zlib.compressobj(9, wbits=_RAW, zdict=_COMMON)
        text = _DEFLATED + b85encode(deflater.compress(text) + deflater.flush())
    return text.decode() if len(text) <= room else None


def _report(accepted: int, skipped_by: dict[str, int]) -> Answer:
    skipped = sum(skipped_by.values())
    return {"accepted": accepted, "skipped": skipped, "skipped_by": skipped_by, "errors": []}


def _added(runs: list[Any]) -> tuple[int, dict[str, int]]:
    skipped_by = Counter[str]()
    for length, _, each in runs:
        skipped_by.update({reason: length * count for reason, count in each.items()})
    return sum(length * accepted for length, accepted, _ in runs), dict(skipped_by)


def _checksum(names: Iterable[str]) -> int:
    return zlib.crc32(" ".join(sorted(names)).encode()) or 1
