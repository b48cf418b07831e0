"""NDJSON: one item or record a line. A line that is not JSON spoils only itself."""

from collections.abc import Iterator

from service.ingest.charset import Block
from service.ingest.formats.json_records import JsonRecords
from service.ingest.formats.json_wrappers import unwrapped
from service.ingest.formats.lines import lines_of
from service.ingest.records import Records, Wanted, rows_a_run

_ONE_ARRAY = "the body is one array, and so one record; send it as JSON to count its elements"


def read(blocks: Iterator[Block], wanted: Wanted) -> Iterator[Records]:
    for block in blocks:
        for lines in lines_of(block, rows_a_run(len(wanted.names))):
            if wanted.records is None:
                records = JsonRecords(block, 0, lines, wanted)
                is_alone = block.first_line == 1 and block.is_last and records.size == 1
                if is_alone and not wanted.arrays and lines.data[lines.starts[0]] == ord("["):
                    records.remarks = [(0, _ONE_ARRAY)]
                yield records
            else:
                yield from unwrapped(block, lines, wanted.records, wanted)
