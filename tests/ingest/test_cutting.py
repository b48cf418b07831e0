"""However the command cuts a table, its parts are read as the whole is."""

from collections import Counter

import msgspec
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from service.ingest.body import Body, Options
from service.ingest.columns import InputSchema
from service.problems import ProblemError
from sketchd.cli.ingest.parts import Layout
from sketchd.cli.ingest.texts import TextCutter
from tests.support.bodies import SETTINGS, decode

USER = InputSchema("item", "user", normalize="none")
TOKENS = ["a", "b", "D", "D", "\n", "\n", "\r\n", "\r", '"', '""', " ", "\t", "\n\ufeff", "#"]
ROWS = [
    "1Da\n",
    '"2"D"b\nDc"\n',
    '3D"open\n',
    '4Dshut"\n',
    '\ufeff"id"D"user"\n',
    "\ufeffidDuser\n",
]
OPENINGS = [
    "idDuser\n",
    '\ufeff"id"D"user"\r\n',
    "Title\n\nidDuser\n",
    "sep=D\nidDuser\n",
    "# a\n#idDuser\n",
]


def parts_of(body, sizes):
    def ask(opening, options):
        layout = Body([opening], Options(reject=False, **options), [USER], SETTINGS).layout()
        return msgspec.convert(layout, Layout, from_attributes=True)

    cutter = TextCutter(iter([body]), {"format": "csv"}, ask, is_live=False)
    while part := cutter.peek(sizes[0]):
        yield part
        cutter.advance(part, lacked_fields=False)
        sizes = [*sizes[1:], sizes[0]]


@settings(max_examples=400)
@given(
    st.sampled_from(OPENINGS),
    st.lists(st.sampled_from(TOKENS + ROWS * 2), min_size=5, max_size=40).map("".join),
    st.sampled_from(",;\t\t"),
    st.lists(st.integers(1, 60), min_size=1, max_size=4),
)
def test_any_cutting_equals_one_request(opening, rows, delimiter, sizes):
    body = (opening + rows).replace("D", delimiter).encode()
    try:
        whole = decode(body, USER, format="csv", reject=False)
    except ProblemError:
        assume(False)
    items, skipped = [], Counter()
    for part in parts_of(body, sizes):
        result = decode(part.body, USER, reject=False, **part.options)
        items += result.items
        skipped += result.skipped_by
    assert (items, skipped) == (whole.items, whole.skipped_by)
