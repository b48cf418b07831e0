"""The projectors. The vectors stay the same, and a trial's number seeds the matrix."""

from collections.abc import Iterator
from functools import cache
from typing import get_args

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import pdist
from sklearn.datasets import load_digits

from benchmarks.calibration.point import CONFIDENCES, Observation, Point
from sketches import Estimate, Projector
from sketches.projector.transforms import Method

Vectors = NDArray[np.float64]

COSINES = (0.0, 0.7, -0.99)
HOT = {"one-hot": 1, "two-hot": 2, "four-hot": 4}
SHAPES = ("dense", "constant", *HOT)
FEW = 8
"""At so few dimensions the shortest exact interval of a Gaussian distance is itself 1.32 times the
narrowest at 0.99, which is drawn with knowledge of the true scale. So only coverage is judged."""


def axes(shape: str, width: int) -> Vectors:
    """Two orthogonal unit vectors, both of that shape."""
    pair = np.zeros((2, width))
    if shape == "dense":
        pair = np.linalg.qr(np.random.default_rng(0).normal(size=(width, 2)))[0].T
    elif shape == "constant":
        pair[0], pair[1] = 1, np.resize([1, -1], width)
    else:
        pair[0, : HOT[shape]] = pair[1, HOT[shape] : 2 * HOT[shape]] = 1
    return pair / np.linalg.norm(pair, axis=1, keepdims=True)


def pairs(method: Method, shape: str, width: int, size: int, *, summed: bool = False) -> Point:
    """Distances are between vectors that differ by the shape, and whose norms tell nothing."""
    first, second = axes(shape, width)
    base = np.random.default_rng(1).normal(size=width)
    turned = [2 * (cosine * first + np.sqrt(1 - cosine**2) * second) for cosine in COSINES]
    vectors = np.array([base, base + 3 * first, 3 * first, *turned])
    ids = ["base", "moved", "first", *map(str, COSINES)]
    noise = 3 * np.random.default_rng(2).normal(size=vectors.shape)

    def trial(seed: int) -> Iterator[Observation]:
        update = "add" if summed else "replace"
        sketch = Projector(
            input_dim=width, output_dim=size, method=method, update=update, seed=seed
        )
        for terms in (noise, vectors, -noise) if summed else (vectors,):
            sketch.update(ids, terms)
        for level in CONFIDENCES:
            yield Observation("distance", 3, sketch.distance("base", "moved", confidence=level))
            if summed:
                yield Observation("norm", 3, sketch.norm("first", confidence=level))
            for cosine in COSINES:
                angle = sketch.cosine("first", str(cosine), confidence=level)
                product = sketch.inner_product("first", str(cosine), confidence=level)
                yield Observation(f"cosine {cosine}", cosine, angle)
                yield Observation(f"inner product at {cosine}", 6 * cosine, product)

    tight = 1.15 if method == "gaussian" else 1.5 if shape == "dense" else None
    if size == FEW:
        tight = None
    return Point(
        f"{method}, {shape}{' sums' if summed else ''}, {width:,} -> {size}",
        trial,
        width=tight and 1.5,
        widths={"distance": tight},
        quick=300 if size == 32 and shape in ("dense", "two-hot") and not summed else 0,
    )


def neighbors(method: Method, shape: str, quick: int = 0) -> Point:
    """All are about as far from the query, so it is the projection's error that picks them."""
    rng = np.random.default_rng(3)
    vectors = rng.normal(size=(300, 300)) if shape == "dense" else np.eye(300)
    truths = np.linalg.norm(vectors - vectors[0], axis=1)
    ids = list(map(str, range(len(vectors))))

    def trial(seed: int) -> Iterator[Observation]:
        sketch = Projector(input_dim=300, output_dim=64, method=method, seed=seed)
        sketch.update(ids, vectors)
        for level in CONFIDENCES:
            found = sketch.neighbors(id="0", k=10, confidence=level)
            for quantity, (name, answer) in (("nearest", found[0]), ("tenth", found[-1])):
                yield Observation(quantity, truths[int(name)], answer)

    return Point(f"{method}, neighbours among 300 {shape}", trial, width=None, quick=quick)


def all_pairs(method: Method, shape: str, quick: int = 0) -> Point:
    """The worst relative error among all pairs, against the `error` that sized the sketch."""
    vectors = (
        np.random.default_rng(4).normal(size=(40, 512)) if shape == "dense" else np.eye(40, 512)
    )
    truths = pdist(vectors)

    def trial(seed: int) -> Iterator[Observation]:
        for level in CONFIDENCES:
            sketch = Projector(
                input_dim=512, error=0.3, points=40, method=method, confidence=level, seed=seed
            )
            worst = np.abs(pdist(sketch.project(vectors)) / truths - 1).max()
            yield Observation("worst pair", worst, Estimate(0, 0, 0.3, level))

    return Point(f"{method}, all pairs of 40 {shape}", trial, width=None, quick=quick)


def digits(method: Method) -> Point:
    """scikit-learn's handwritten digits, another pair under each seed."""
    images = cache(lambda: load_digits().data)

    def trial(seed: int) -> Iterator[Observation]:
        pair = np.random.default_rng(seed).choice(images(), 2, replace=False)
        sketch = Projector(input_dim=64, output_dim=32, method=method, seed=seed)
        sketch.update(["a", "b"], pair)
        truth = float(np.linalg.norm(pair[0] - pair[1]))
        for level in CONFIDENCES:
            yield Observation("distance", truth, sketch.distance("a", "b", confidence=level), truth)

    return Point(f"{method}, digits, 64 -> 32", trial, width=1.15 if method == "gaussian" else 1.5)


METHODS = get_args(Method)
POINTS = [
    *(
        pairs(method, shape, width, size)
        for method in METHODS
        for shape in SHAPES
        for width, size in ((20, FEW), (64, 32), (1000, 256))
    ),
    *(pairs(method, shape, 100, 64, summed=True) for method in METHODS for shape in SHAPES[::2]),
    *map(digits, METHODS),
    *(neighbors(method, "dense", quick=100 * (method == "gaussian")) for method in METHODS),
    *(neighbors(method, "one-hot") for method in METHODS),
    *(all_pairs(method, "dense") for method in METHODS),
    *(all_pairs(method, "one-hot", quick=100 * (method == "sparse")) for method in METHODS),
]
