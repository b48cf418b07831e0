import pytest

from service.process.shared_counters import SharedCounters


def test_a_process_alone_needs_no_folder():
    counters = SharedCounters(None)
    counters.row(("a",), 2)[1] += 3
    counters.row(("a",), 2)[1] += 4
    assert counters.sums() == {("a",): [0, 7]}


def test_rows_add_up_whatever_order_they_were_made_in(tmp_path):
    first, second = SharedCounters(tmp_path), SharedCounters(tmp_path)
    first.row(("a",), 1)[0] += 1
    first.row(("b", "x"), 2)[1] += 10
    second.row(("b", "x"), 2)[1] += 5
    second.row(("a",), 1)[0] += 2
    assert first.sums() == second.sums() == {("a",): [3], ("b", "x"): [0, 15]}


def test_a_row_that_is_still_being_announced_is_left_for_the_next_reading(tmp_path):
    counters = SharedCounters(tmp_path)
    counters.row(("a",), 1)[0] += 1
    (index,) = tmp_path.glob("*.rows")
    index.write_text(index.read_text() + '[["b"], 1')
    assert counters.sums() == {("a",): [1]}


def test_running_out_of_rows_is_an_error():
    with pytest.raises(OverflowError, match="bounded"):
        SharedCounters(None).row(("a",), 10**6)
