import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.service import answered, refused

DAY = "2024-03-01T"


def at(clock, item, group=""):
    return {"item": item, "time": f"{DAY}{clock}:00Z", "group": group}


def points(answer):
    return [(point["time"][11:16], point["estimate"]) for point in answer["points"]]


@pytest.fixture
def users(api):
    name = api.create("distinct", window={"every": "1h"})
    visits = [at("09:10", "a", "de"), at("09:50", "b", "fr"), at("10:00", "a", "de")]
    api.feed(name, [*visits, at("12:59", "c", "de"), at("12:00", "a", "fr")])
    return name


def test_a_range_widens_to_buckets_and_is_repeated(api, users):
    answer = api.get(users, "estimate", from_=f"{DAY}09:30", to=f"{DAY}10:01")
    assert (answer["estimate"], answer["from"], answer["to"]) == (
        2,
        f"{DAY}09:00:00Z",
        f"{DAY}11:00:00Z",
    )
    assert api.get(users, "estimate", from_=f"{DAY}10:00", to=f"{DAY}12:00")["estimate"] == 1
    assert api.get(users, "estimate", from_=1709294400_000)["estimate"] == 2
    assert api.get(users, "estimate", from_=0, to="now")["estimate"] == 3
    unescaped = api.http.get(f"/v1/sketches/{users}/estimate?from={DAY}14:00:00+02:00")
    assert answered(unescaped)["from"] == f"{DAY}12:00:00Z"


def test_a_series_has_exact_zeros_and_a_step_merges_buckets(api, users):
    series = api.get(users, "series")
    assert points(series) == [("09:00", 2), ("10:00", 1), ("11:00", 0), ("12:00", 2)]
    assert series["points"][2]["exact"]
    assert points(api.get(users, "series", step="1d")) == [("00:00", 3)]
    assert points(api.get(users, "series", step="2h")) == [("08:00", 2), ("10:00", 1), ("12:00", 2)]
    assert points(api.get(users, "series", step="2h", from_=f"{DAY}09:00")) == [
        ("09:00", 2),
        ("11:00", 2),
    ]
    assert points(api.get(users, "series", group="fr", to=f"{DAY}11:00")) == [
        ("09:00", 1),
        ("10:00", 0),
    ]


def test_a_series_that_ends_in_the_present_and_one_of_nothing(api):
    name = api.create("counter", window={"every": "1m"})
    assert api.get(name, "series") == {"points": []}
    assert [p["estimate"] for p in api.get(name, "series", from_="now-5m")["points"]] == [0] * 6
    api.feed(name, "a", time="now-2m")
    assert sum(p["estimate"] for p in api.get(name, "series", from_="now-10h")["points"]) == 1
    assert "SKETCHD_MAX_POINTS" in refused(
        api.ask(name, "series", from_="now-100d"), 413, "limit_exceeded"
    )


def test_groups_are_ranked_and_can_be_merged(api, users):
    groups = api.get(users, "groups", from_=f"{DAY}10:00")["groups"]
    assert [(each["group"], each["estimate"]) for each in groups] == [("de", 2), ("fr", 1)]
    assert len(api.get(users, "groups", limit=1)["groups"]) == 1
    assert api.get(users, "estimate", group=["fr", " de "])["estimate"] == 3
    assert api.get(users, "estimate", group="es")["estimate"] == 0


def test_ranges_and_groups_compare(api, users):
    both = api.get(users, "compare", group="de", other_group="fr")
    assert (both["intersection"]["estimate"], both["union"]["estimate"]) == (1, 3)
    hours = api.get(users, "compare", to=f"{DAY}10:00", other_from=f"{DAY}10:00", group="de")
    assert (hours["only_this"]["estimate"], hours["only_other"]["estimate"]) == (0, 1)
    assert hours["other_from"] == f"{DAY}10:00:00Z"


def test_a_late_event_shows_in_an_answer_that_was_cached(api, users):
    for expected in (3, 4, 5):
        for _ in range(3):
            assert api.get(users, "estimate", to=f"{DAY}13:00")["estimate"] == expected
        api.feed(users, [at("03:00", f"late-{expected}")])


def test_old_records_expire_and_far_future_ones_are_invalid(api):
    name, now = api.create("counter", window={"every": "1m", "keep": "1h"}), int(time.time())
    records = [{"time": now}, {"time": now - 4000}, {"time": now + 10 * 86_400}]
    detail = refused(api.send(name, records), 422, "invalid_record")
    assert detail.startswith("record 3: ")
    assert "SKETCHD_MAX_FUTURE_SECONDS" in detail
    answer = api.feed(name, records, on_error="skip")
    assert (answer["accepted"], answer["skipped_by"]) == (1, {"expired": 1, "invalid": 1})
    assert api.feed(name, "a\nb", time="2020-01-01")["skipped_by"] == {"expired": 2}
    assert len(api.get(name, "series", from_="now-1d")["points"]) == 61


def test_a_cached_answer_loses_a_bucket_that_expires(api):
    name = api.create("counter", window={"every": "1s", "keep": "2s"})
    api.feed(name, "a")
    assert api.get(name, "estimate")["estimate"] == 1
    time.sleep(3.1)
    assert api.get(name, "estimate")["estimate"] == 0
    assert (api.get(name)["bytes"], api.get(name)["ingested"]) == (0, 1)


def test_groups_past_the_limit_are_invalid_in_their_bucket(api):
    name = api.create("distinct", window={"every": "1h"}, max_groups=2)
    api.feed(name, [at("09:00", "a", "z")])
    records = [at("09:00", "a", group) for group in "yxzx"] + [at("10:00", "a", "x")]
    assert "record 2: the group 'x'" in refused(api.send(name, records), 422, "invalid_record")
    answer = api.feed(name, records, on_error="skip", key="k")
    assert (answer["accepted"], answer["skipped_by"]) == (3, {"invalid": 2})
    assert "max_groups (2)" in answer["errors"][0]["reason"]
    assert api.feed(name, records, on_error="skip", key="k") == answer | {"duplicate": True}
    assert api.get(name)["ingested"] == 4


@pytest.mark.parametrize(
    ("query", "params", "said"),
    [
        ("estimate", {"from_": "20130301"}, "from: "),
        ("estimate", {"to": "now-1y"}, "to: "),
        ("estimate", {"from_": "now", "to": "now-1d"}, "is later than"),
        ("series", {"step": "90m"}, "multiple of the window, 1h"),
        ("compare", {"other_to": "yesterday"}, "other_to: "),
    ],
)
def test_a_bad_range_is_explained(api, users, query, params, said):
    assert said in refused(api.ask(users, query, **params), 422, "invalid_parameter")


def test_time_needs_a_window(api):
    name = api.create("distinct")
    responses = [api.ask(name, "estimate", from_="now-1h"), api.ask(name, "series")]
    for response in [*responses, api.send(name, "a", time="now")]:
        assert "has no window" in refused(response, 422, "invalid_parameter")
    assert "from" not in api.get(name, "estimate")


def test_equal_queries_at_once_miss_no_write(api):
    name = api.create("counter", method="exact", window={"every": "1h"})
    assert api.get(name, "estimate")["estimate"] == 0
    time.sleep(1)

    def write_and_ask(_):
        api.feed(name, "x")
        least = api.get(name)["ingested"]
        return least, api.get(name, "estimate")["estimate"]

    with ThreadPoolExecutor(16) as pool:
        assert all(least <= seen <= 16 for least, seen in pool.map(write_and_ask, range(16)))
