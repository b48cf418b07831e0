"""What a projector finds among real sentence embeddings, beside faiss, and what its intervals hold.

3,000 embeddings are stored, and 1,000 others are the queries. Recall is the share of the true ten
nearest that are among the ten listed. sketchd's figures are means over three seeds. faiss is
trained on the stored vectors. No figure here depends on the machine's speed.
"""

from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist, pdist, squareform

from benchmarks.calibration.measure import narrowest
from benchmarks.embeddings import embeddings
from benchmarks.timing import heading, row
from sketches import Projector

Vectors = NDArray[np.float32]

STORED, QUERIES, SEEDS = 3000, 1000, 3
BITS = (1, 2, 4, 8)


def filled(vectors: Vectors, **spec: Any) -> Projector:
    projector = Projector(input_dim=vectors.shape[1], **spec)
    projector.update(range(len(vectors)), vectors)
    return projector


def recall(found: NDArray[np.int64], truths: NDArray[np.float64]) -> float:
    """Any vector that is as near as the tenth counts, so that duplicates are no one's fault."""
    tenths = np.partition(truths, 9)[:, 9:10]
    return float((np.take_along_axis(truths, found, 1) <= tenths).mean())


def judged(stored: Vectors, queries: Vectors | None, **spec: Any) -> list[str]:
    """Recall, coverage at 0.95, and width over the narrowest. With no queries, it asks by id."""
    truths = cdist(stored[:QUERIES] if queries is None else queries, stored)
    if queries is None:
        np.fill_diagonal(truths, np.inf)
    asked = {"ids": range(QUERIES)} if queries is None else {"vectors": queries}
    figures = []
    for seed in range(SEEDS):
        listings = filled(stored, seed=seed, **spec).neighbors(**asked)
        found = np.array([[int(id) for id, _ in listing] for listing in listings])
        limits = [[(e.estimate, e.lower, e.upper) for _, e in listing] for listing in listings]
        (value, lower, upper), true = (
            np.moveaxis(limits, 2, 0),
            np.take_along_axis(truths, found, 1),
        )
        width = (upper - lower).mean() / narrowest((value - true).ravel(), 0.95)
        figures.append((recall(found, truths), ((lower <= true) & (true <= upper)).mean(), width))
    share, coverage, width = np.mean(figures, axis=0)
    return [f"{share:.4f}", f"{coverage:.3f}", f"{width:.2f}"]


def of_faiss(stored: Vectors, queries: Vectors, description: str) -> tuple[int, str]:
    index = faiss.index_factory(stored.shape[1], description)
    index.train(stored)
    index.add(stored)
    share = recall(index.search(queries, 10)[1], cdist(queries, stored))
    return index.sa_code_size(), f"{share:.4f}"


def for_bytes(stored: Vectors, queries: Vectors) -> None:
    figures = "recall", "coverage", "width / narrowest"
    print(heading("index", "bytes", *figures, *(f"{each}, by id" for each in figures)))
    specs = [({"bits": bits}, 48 * bits + 8) for bits in BITS]
    specs += [({"bits": 4, "output_dim": 192}, 104), ({"output_dim": 128}, 536)]
    for spec, size in specs:
        print(row(spec, size, *judged(stored, queries, **spec), *judged(stored, None, **spec)))
    for description in ("SQ4", "SQ8", "RR,RaBitQ", "RR,RaBitQ2", "RR,RaBitQ4", "RR,RaBitQ8"):
        print(row(f"faiss {description}", *of_faiss(stored, queries, description), *[""] * 5))


def awkward(stored: Vectors, queries: Vectors) -> None:
    rng = np.random.default_rng(0)
    offset = rng.normal(size=384).astype(np.float32) / np.float32(384**0.5)
    lengths = rng.lognormal(0, 0.3, (len(stored), 1)).astype(np.float32)
    zeroed = np.concatenate([stored[:-5], 0 * stored[:5]])
    variants = {
        "an offset of length 1": (stored + offset, queries + offset),
        "an offset of length 10": (stored + 10 * offset, queries + 10 * offset),
        "lengths that vary": (stored * lengths, queries),
        "five zero vectors": (zeroed, queries),
        "each vector three times": (np.tile(stored[: len(stored) // 3], (3, 1)), queries),
        "the first 101 coordinates": (stored[:, :101].copy(), queries[:, :101].copy()),
    }
    print(heading("at 4 bits", "recall", "coverage", "width / narrowest", "faiss SQ4's recall"))
    for name, (some, asked) in variants.items():
        print(row(name, *judged(some, asked, bits=4), of_faiss(some, asked, "SQ4")[1]))


def pairs(vectors: Vectors, radius: float) -> None:
    distances = squareform(pdist(vectors))
    truth = {frozenset(map(str, pair)) for pair in np.argwhere(np.triu(distances <= radius, 1))}
    print(
        heading(f"{len(truth):,} pairs within {radius} among {len(vectors):,}", "recall", "listed")
    )
    for spec in [*({"bits": bits} for bits in BITS), {"output_dim": 128}]:
        found = filled(vectors, **spec).pairs(radius, limit=10**6)
        share = len(truth & {frozenset(pair[:2]) for pair in found}) / len(truth)
        print(row(spec, f"{share:.3f}", f"{len(found):,}"))


if __name__ == "__main__":
    vectors = embeddings()
    for table in (for_bytes, awkward):
        table(vectors[:STORED], vectors[-QUERIES:])
        print(flush=True)
    pairs(vectors, 0.4)
