"""What the law suites need to know of a sketch. Each module of `cases/` lists some as `CASES`."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from tests.support.served import Served


@dataclass(frozen=True, kw_only=True)
class Case:
    name: str
    """The kind, then the variant, as in `distinct-bitmap`. It names the golden files too."""
    sketch_type: type
    arguments: Mapping[str, Any]
    """For the constructor, without `seed`. Small sizes keep the suites quick."""
    mismatches: Mapping[str, Mapping[str, Any]]
    """The word that a refused merge must name -> the changed arguments that cause it."""

    stream: Callable[[np.random.Generator, int], Any]
    """So many records, in anything that can be sliced."""
    feed: Callable[[Any, Any], object]
    """Update a sketch with a slice of a stream, which is never empty."""
    answers: Callable[[Any], Any]
    """Every query's answer: estimates, numbers, arrays and text, in dicts, lists and dataclasses.
    It may raise `SketchError` for an empty or a damaged sketch."""
    sizes: tuple[int, ...] = (6, 600)
    """Lengths of streams, from 3 up, that between them reach every representation."""

    essence: Callable[[Any], Any] | None = None
    """What the merge laws are stated on, if not on `answers`."""
    tolerance: float = 0.0
    """How far two essences may differ, relative to the largest number in them, for rounding."""
    statistic: Callable[[Any], float] | None = None
    """Where merging is random: the number whose distribution the merge laws are stated on."""
    fix_randomness: Callable[[int], object] = lambda seed: None
    """Seeds whatever fresh randomness the sketch draws."""
    exceptions: Mapping[str, str] = field(default_factory=dict)
    """A law that does not hold, named as its test without `test_` -> why not."""

    kind_type: type | None = None
    """The service's `Kind`. Its spec is `arguments`, unless `spec` is given."""
    spec: Mapping[str, Any] | None = None
    batch: Callable[[Any], Any] | None = None
    """A slice of a stream as the `Batch` that ingest would make of it."""

    def __str__(self):
        return self.name

    def empty(self, **changed):
        return self.sketch_type(**{**self.arguments, **changed})

    def records(self, size, number=0):
        """The same stream whenever `size` and `number` are the same."""
        return self.stream(np.random.default_rng([size, number]), size)

    def fed(self, records, **changed):
        sketch = self.empty(**changed)
        self.feed(sketch, records)
        return sketch

    def kind(self):
        fields = {"kind": self.sketch_type.kind, **(self.spec or self.arguments)}
        return self.kind_type.of(self.kind_type.spec_type.model_validate(fields))

    def served(self):
        return Served(self.kind())

    def reducer(self, *parts):
        """The service's reducer, once it has had each part as a batch."""
        kind = self.kind()
        reducer = kind.reducer()
        for part in parts:
            reducer.add(kind.prepare(self.batch(part)))
        return reducer

    def change(self, *parts):
        return self.reducer(*parts).change()


def all_cases():
    paths = sorted(Path(__file__).with_name("cases").glob("*.py"))
    modules = [importlib.import_module(f"tests.support.cases.{path.stem}") for path in paths]
    return [case for module in modules for case in module.CASES]


def thirds(records):
    """Three unequal parts of a stream."""
    first, second = max(len(records) // 6, 1), max(len(records) // 2, 2)
    return records[:first], records[first:second], records[second:]
