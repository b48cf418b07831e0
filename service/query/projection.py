"""Vectors in, projections out, as JSON or npy either way. Nothing is stored."""

import io
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from service.context import THREAD_BYTES
from service.ingest.body import Body, Options
from service.ingest.compression import decompressed, peeked
from service.kinds.projector import ProjectorKind
from service.problems import ProblemError, over_limit
from service.process.budget import Claim
from service.settings import Settings

NPY = "application/x-npy"

_NPY_MAGIC = b"\x93NUMPY"
_JSON_NUMBER_BYTES = 20
_JSON_GROWTH = 20
"""Bytes of Python objects for each byte of a JSON body, at worst."""


class _Document(msgspec.Struct, forbid_unknown_fields=True):
    vectors: list[list[float]]


@dataclass(frozen=True, slots=True)
class Projecting:
    """One request. It runs in a thread, where it may wait for the body's chunks."""

    kind: ProjectorKind
    settings: Settings
    claim: Claim
    encoding: str | None
    is_npy: bool
    """Whether the body is declared to be npy. If not, its first bytes tell."""
    wants_npy: bool
    confidence: float

    def answer(self, chunks: Iterable[bytes]) -> bytes:
        pieces = decompressed(chunks, self.encoding, self.settings.max_body_bytes, "max_body_bytes")
        head, pieces = peeked(pieces, len(_NPY_MAGIC))
        is_npy = self.is_npy or head.startswith(_NPY_MAGIC)
        parts, count = [self.kind.blank.project([])], 0
        for vectors in self._from_npy(pieces) if is_npy else [self._from_json(pieces)]:
            count += len(vectors)
            self._make_room(count * self.kind.blank.output_dim)
            parts.append(self.kind.blank.project(vectors))
        projections = np.concatenate(parts)
        if self.wants_npy:
            np.save(file := io.BytesIO(), projections)
            return file.getvalue()
        error = self.kind.space.distortion.error(self.kind.spec.points, self.confidence)
        return msgspec.json.encode(
            {"vectors": projections.tolist(), "error": error, "confidence": self.confidence}
        )

    def _make_room(self, numbers: int) -> None:
        size, setting, remedy = 4 * numbers, "max_change_bytes", "send fewer vectors"
        if not self.wants_npy:
            size, setting = _JSON_NUMBER_BYTES * numbers, "max_json_bytes"
            remedy += f", or Accept: {NPY}"
        if size > (limit := getattr(self.settings, setting)):
            raise over_limit(f"{remedy}: the answer would be larger", setting, limit)
        self.claim.resize(max(self.claim.size, THREAD_BYTES + 6 * size))

    def _from_npy(self, pieces: Iterator[bytes]) -> Iterator[NDArray[Any]]:
        for (batch,) in Body(pieces, Options(format="npy"), [self.kind.schema], self.settings):
            yield np.asarray(batch.vectors)

    def _from_json(self, pieces: Iterator[bytes]) -> NDArray[np.float64]:
        text, limit = bytearray(), self.settings.max_json_bytes
        for piece in pieces:
            text += piece
            if len(text) > limit:
                raise over_limit("send npy: the JSON body is larger", "max_json_bytes", limit)
            self.claim.resize(THREAD_BYTES + _JSON_GROWTH * len(text))
        remedy = 'send npy, or JSON like {"vectors": [[1, 0], [0.5, 2]]}'
        try:
            vectors = msgspec.json.decode(text.removeprefix(BOM_UTF8), type=_Document).vectors
        except msgspec.ValidationError as error:
            raise ProblemError("invalid_record", f"{error!s:.200}; {remedy}") from error
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise ProblemError("unreadable_body", f"{error!s:.200}; {remedy}") from error
        width = self.kind.spec.input_dim
        for number, vector in enumerate(vectors, 1):
            if len(vector) != width:
                raise ProblemError(
                    "invalid_record", f"vector {number} has {len(vector):,} numbers; send {width:,}"
                )
        return np.array(vectors).reshape(-1, width)
