"""The name of every key. The braces are Redis Cluster's hash tags.

    <prefix>{catalogue}:records         hash  name -> state and record
    <prefix>{catalogue}:facets          zset  live names: all, by kind and by stream
    <prefix>{catalogue}:unfinished      set   names that are being created or deleted

    <prefix>{tag}:<generation>:meta     hash  position, record count, weight, bytes
                            ...:index   zset  the bookkeeping of each bucket
                            ...:rollups zset  the bookkeeping of each rollup
                            ...:lease   text  who is rolling up
                            ...:claim   text  who is compacting in several steps
                            ...:<bucket>:log    list  changes not yet folded
                            ...:<bucket>:cells  hash  group -> folded state
                            ...:rollup:<token>  hash  group -> merged state

    <scope>receipts, <scope>expiries    idempotency keys of a sketch, or of `{tag}:stream:`
    <scope>writers                      the last commit of each worker

A sketch's tag is its stream's name, or else its own, so one request touches one slot.
"""

from dataclasses import dataclass


def catalogue_keys(prefix: str) -> list[str]:
    return [f"{prefix}{{catalogue}}:{name}" for name in ("records", "facets", "unfinished")]


def stream_scope(prefix: str, stream: str) -> str:
    return f"{prefix}{{{stream}}}:stream:"


def receipt_keys(scope: str) -> list[str]:
    return [scope + "receipts", scope + "expiries"]


def writers_key(scope: str) -> str:
    return scope + "writers"


@dataclass(frozen=True, slots=True)
class SketchKeys:
    scope: str
    queue: str
    """The scope whose commits go one at a time: that of the sketch's stream, or else its own."""

    @classmethod
    def of(cls, prefix: str, name: str, stream: str | None, generation: str) -> "SketchKeys":
        scope = f"{prefix}{{{stream or name}}}:{generation}:"
        return cls(scope, stream_scope(prefix, stream) if stream else scope)

    @property
    def meta(self) -> str:
        return self.scope + "meta"

    @property
    def index(self) -> str:
        return self.scope + "index"

    @property
    def rollups(self) -> str:
        return self.scope + "rollups"

    @property
    def lease(self) -> str:
        return self.scope + "lease"

    @property
    def claim(self) -> str:
        return self.scope + "claim"

    def bucket(self, bucket: int) -> list[str]:
        """A bucket's log and cells."""
        return [f"{self.scope}{bucket}:log", f"{self.scope}{bucket}:cells"]

    def rollup(self, token: str) -> str:
        return f"{self.scope}rollup:{token}"

    def fixed(self) -> list[str]:
        """The keys that belong to no bucket or rollup, but for the two that list those.

        The first release also keeps a `trail`.
        """
        scope = self.scope
        return [
            self.meta,
            self.claim,
            self.lease,
            scope + "trail",
            writers_key(scope),
            *receipt_keys(scope),
        ]
