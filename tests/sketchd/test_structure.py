import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sketchd.gaps import gapped_rows

START = 1_700_000_000 // 86_400 * 86_400


def test_the_commands_print_what_the_service_found(api, sketchd):
    pages = api.create("frequency", window={"every": "1h"})
    records = [
        {
            "item": "/\x1b[2J",
            "time": START + 3600 * hour,
            "count": round(50 + 40 * np.cos(hour / 2)),
        }
        for hour in range(120)
    ]
    api.feed(pages, records, field="item", time_field="time", weight_field="count", group="de")
    assert "12.6h" in sketchd("periods", pages, "--item", "/\x1b[2J", "-k", 1, "--sample", 100)
    assert "no cycle" in sketchd("periods", pages, "--item", "/other")
    assert r"de 1.00  /\x1b[2J 1.00" in sketchd("patterns", pages, "--method", "tucker")
    assert sketchd.json("patterns", pages, "--rank", 1) == api.get(pages, "patterns", rank=1)

    rows = api.create("matrix", columns=["x", "y"])
    api.feed(rows, [[n, 2 * n] for n in range(-500, 500)])
    assert sketchd("columns", rows).split()[:2] == ["column", "y"]
    listed, named = sketchd.json("fill", rows, "100,", "x=100")["rows"]
    assert listed == [named["x"], named["y"]]
    assert named["y"]["estimate"] == pytest.approx(200, rel=0.001)
    for bad in ("a,b", "x=1,2", "x=1,x=2", "inf,"):
        assert "is not a row" in sketchd("fill", rows, bad, status=2)


def test_gaps_are_read_from_arrays_and_tables():
    assert gapped_rows(np.array([[1, np.nan]], np.float32)) == [[1, None]]
    frame = pd.DataFrame({"a": [1.5, np.nan], "b": pd.array([None, 2], "Int64")})
    for table in (frame, pa.table(frame)):
        assert gapped_rows(table) == [{"a": 1.5, "b": None}, {"a": None, "b": 2}]
    with pytest.raises(TypeError, match="a list of rows"):
        gapped_rows({"a": 1})
    with pytest.raises(ValueError, match="holds inf"):
        gapped_rows([[np.inf]])
