"""The library's projections beside scikit-learn's, in float32 on one thread."""

from functools import partial

import numpy as np
from sklearn.random_projection import GaussianRandomProjection, SparseRandomProjection
from threadpoolctl import threadpool_limits

from benchmarks.timing import COMPARISON_HEADING, Comparison, median_seconds
from sketches import Projector
from sketches.projector.transforms import Method

WORK: list[tuple[Method, int, int, float]] = [
    ("gaussian", 1536, 256, 0.95),
    ("fast", 16_384, 1024, 4),
    ("sparse", 16_384, 1024, 1),
]
BATCHES = (250, 2000)
"""scikit-learn's sparse projector copies its input, which costs more once that leaves the cache."""


def compare(
    method: Method, input_dim: int, output_dim: int, target: float, count: int
) -> Comparison:
    vectors = np.random.default_rng(0).standard_normal((count, input_dim), np.float32)
    ours = Projector(input_dim=input_dim, output_dim=output_dim, method=method)
    if method == "gaussian":
        peer = GaussianRandomProjection(output_dim, random_state=0)
    else:
        peer = SparseRandomProjection(output_dim, dense_output=True, random_state=0)
    peer.fit(vectors)
    seconds = median_seconds(partial(ours.project, vectors), partial(peer.transform, vectors))
    return Comparison(
        f"`{method}`, {input_dim} -> {output_dim}, {count:,} vectors a call",
        f"scikit-learn {type(peer).__name__}",
        count / seconds[0],
        count / seconds[1],
        "vectors/s",
        target,
    )


def comparisons() -> list[Comparison]:
    with threadpool_limits(1):
        return [compare(*work, count) for work in WORK for count in BATCHES]


if __name__ == "__main__":
    print(COMPARISON_HEADING, *comparisons(), sep="\n")
