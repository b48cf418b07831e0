"""Arrow, Parquet and npy, cut between rows. A file that is small enough goes as it is."""

import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sketchd.batches import as_arrow, as_npy
from sketchd.cli.ingest.parts import Part
from sketchd.cli.session import CommandError

_SAMPLE_BYTES = 2**16
_BATCH_BYTES = 2**21
_MOST_ROWS = 2**16


class TableCutter:
    def __init__(self, path: Path, format: str, first_id: int) -> None:
        self._path, self._format, self._first_id = path, format, first_id
        self._size = path.stat().st_size
        self._rows_done = self._rows = self._bytes_done = 0
        self._is_sent = False
        self._batches = self._read()
        self._held: deque[Any] = deque()
        # Decoded rows have bytes that mean nothing and may vary, so the file vouches for them.
        with path.open("rb") as file:
            self._checksum = zlib.crc32(file.read(_SAMPLE_BYTES), self._size % 2**32)
            file.seek(max(0, self._size - _SAMPLE_BYTES))
            self._checksum = zlib.crc32(file.read(), self._checksum)

    def share_done(self) -> float:
        """By rows where the file says how many it has, and else by their bytes."""
        if self._rows:
            return self._rows_done / self._rows
        return min(1, self._bytes_done / max(1, self._size))

    def peek(self, size: int) -> Part | None:
        if self._is_sent:
            return None
        if not self._rows_done and self._size <= size:
            whole = self._path.read_bytes()
            return Part(whole, {"format": self._format}, 0, self._checksum, is_last=True)
        with self._reading():
            if not (taken := self._take(size)):
                return None
            is_npy = self._format == "npy"
            format, body = as_npy(taken[0]) if is_npy else as_arrow(pa.Table.from_batches(taken))
        first_id = self._first_id + self._rows_done if is_npy else None
        return Part(
            body, {"format": format, "first_id": first_id}, sum(map(len, taken)), self._checksum
        )

    def advance(self, part: Part, lacked_fields: bool) -> None:
        self._is_sent = part.is_last
        self._bytes_done += len(part.body)
        self._rows_done += (left := part.extent)
        while left:
            batch = self._held.popleft()
            if len(batch) > left:
                self._held.appendleft(batch[left:])
            left -= min(left, len(batch))

    def _take(self, size: int) -> list[Any]:
        """Whole batches that fit in `size`, or else a slice of the first."""
        taken: list[Any] = []
        while len(taken) < len(self._held) or self._read_more():
            batch = self._held[len(taken)]
            if batch.nbytes > size:
                return taken or [batch[: max(1, len(batch) * size // batch.nbytes)]]
            taken.append(batch)
            size -= batch.nbytes
        return taken

    def _read_more(self) -> bool:
        if (batch := next(filter(len, self._batches), None)) is not None:
            self._held.append(batch)
        return batch is not None

    def _read(self) -> Iterator[Any]:
        if self._format == "npy":
            array = np.load(self._path, mmap_mode="r", allow_pickle=False)
            self._rows = len(array)
            yield array
        elif self._format == "parquet":
            with pq.ParquetFile(self._path, buffer_size=2**20, pre_buffer=False) as file:
                self._rows = file.metadata.num_rows
                for number in range(file.num_row_groups):
                    group = file.metadata.row_group(number)
                    rows = _BATCH_BYTES * group.num_rows // max(1, group.total_byte_size)
                    yield from map(_flat, file.iter_batches(min(rows + 1, _MOST_ROWS), [number]))
        else:
            with pa.memory_map(str(self._path)) as file:
                yield from map(_flat, self._read_arrow(file))

    def _read_arrow(self, file: Any) -> Iterator[Any]:
        if file.read(6) == b"ARROW1":
            reader = pa.ipc.open_file(file)
            yield from map(reader.get_batch, range(reader.num_record_batches))
            return
        file.seek(0)
        while file.tell() < self._size:  # One stream may follow another.
            yield from pa.ipc.open_stream(file)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, EOFError, TypeError, ValueError) as error:
            raise CommandError(f"it is not whole, valid {self._format} ({error})") from None


def _flat(batch: Any) -> Any:
    """Without dictionaries and views, all of whose values would go with every slice."""

    def plain(kind: Any) -> Any:
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        return pa.large_string() if pa.types.is_string_view(kind) else kind

    batch.validate(full=True)
    return batch.cast(pa.schema([field.with_type(plain(field.type)) for field in batch.schema]))
