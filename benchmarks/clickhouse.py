"""ClickHouse in this process, on one thread and with no sync, set up for the same questions."""

import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from chdb import session

_SCHEMA = """
CREATE DATABASE {db};
CREATE TABLE {db}.events (
    time DateTime('UTC'), user String, url String, country String, bytes UInt32
) ENGINE = Null;
CREATE TABLE {db}.cells (
    minute DateTime('UTC'),
    country LowCardinality(String),
    users AggregateFunction(uniqCombined64(16), String),
    urls AggregateFunction(topK(100), String),
    hits SimpleAggregateFunction(sum, UInt64)
) ENGINE = AggregatingMergeTree ORDER BY (minute, country);
CREATE MATERIALIZED VIEW {db}.reduce TO {db}.cells AS
    SELECT toStartOfMinute(time) AS minute, country, uniqCombined64State(16)(user) AS users,
        topKState(100)(url) AS urls, count() AS hits
    FROM {db}.events GROUP BY minute, country
"""
_USERS = "uniqCombined64Merge(16)(users)"
QUERIES = {
    "estimate": f"SELECT {_USERS} FROM {{db}}.cells",
    "groups": f"SELECT country, {_USERS} AS n FROM {{db}}.cells "
    "GROUP BY country ORDER BY n DESC LIMIT 100",
    "series": f"SELECT toStartOfHour(minute) AS t, {_USERS} FROM {{db}}.cells "
    "GROUP BY t ORDER BY t",
    "top": "SELECT topKMerge(100)(urls) FROM {db}.cells",
}


class ClickHouse:
    def __init__(self, folder: str) -> None:
        self._session = session.Session(folder)
        for setting in "max_threads = 1", "input_format_parallel_parsing = 0", "async_insert = 0":
            self._session.query(f"SET {setting}")
        self._session.query("SET date_time_input_format = 'best_effort'")

    def create(self, db: str) -> None:
        for statement in _SCHEMA.format(db=db).split(";"):
            self._session.query(statement)

    def insert(self, db: str, bodies: Iterable[bytes]) -> None:
        for body in bodies:
            self._session.query(f"INSERT INTO {db}.events FORMAT JSONEachRow\n{body.decode()}")

    def records(self, db: str) -> int:
        return int(self.ask(f"SELECT sum(hits) FROM {db}.cells"))

    def ask(self, query: str) -> str:
        return self._session.query(query, "TSV").data()

    def settle(self) -> None:
        """Wait for its merges, which are left out of its time."""
        while int(self.ask("SELECT count() FROM system.merges")):
            time.sleep(0.1)

    def close(self) -> None:
        self._session.close()


@contextmanager
def clickhouse() -> Iterator[ClickHouse]:
    with tempfile.TemporaryDirectory(prefix="sketchd-clickhouse-") as folder:
        peer = ClickHouse(folder)
        try:
            yield peer
        finally:
            peer.close()
