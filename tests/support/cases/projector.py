from dataclasses import replace

import numpy as np

from service.ingest.columns import Batch
from service.kinds.projector import ProjectorKind
from sketches import Projector
from sketches.items import Items
from tests.support.case import Case

WIDTH = 24
RECORD = np.dtype([("id", "U12"), ("vector", "f8", WIDTH)])


def stream(rng, size, ids):
    records = np.empty(size, RECORD)
    records["id"] = [f"é/{number}" for number in rng.integers(0, ids or 10**9, size)]
    records["vector"] = rng.normal(size=(size, WIDTH))
    return records


def plain_answers(projector):
    nearest = projector.neighbors(np.ones(WIDTH), k=4)
    ids = [name for name, _ in nearest]
    queries = (projector.distance, projector.inner_product, projector.cosine)
    return {
        "size": len(projector),
        "neighbors": nearest,
        "within": projector.neighbors(np.ones(WIDTH), k=4, radius=6),
        "vectors": [(projector.vector(name), projector.norm(name)) for name in ids],
        "pairs": [query(ids[0], name) for name in ids[1:] for query in queries],
    }


def variant_answers(projector):
    """With several queries at once and with pairs, and without angles where there are none."""
    nearest = projector.neighbors(vectors=np.eye(2, WIDTH), k=3)
    ids = [name for name, _ in nearest[0]]
    queries = [projector.distance]
    if projector.parameters["method"] != "cauchy":
        queries += [projector.inner_product, projector.cosine]
    return {
        "size": len(projector),
        "neighbors": nearest,
        "within": projector.neighbors(ids=ids[:2], k=3, radius=25),
        "vectors": [(projector.vector(name), projector.norm(name)) for name in ids[:2]],
        "between": [query(ids[0], name) for name in ids[1:2] for query in queries],
        "pairs": projector.pairs(25, limit=2),
    }


def case(method, ids=None, answers=plain_answers, **arguments):
    return Case(
        name=f"projector-{method}",
        sketch_type=Projector,
        arguments={"input_dim": WIDTH, "output_dim": 10, "method": method, **arguments},
        mismatches={
            "input_dim": {"input_dim": WIDTH + 1},
            "output_dim": {"output_dim": 11},
            "method": {"method": "fast" if method == "sparse" else "sparse"},
        },
        stream=lambda rng, size: stream(rng, size, ids),
        feed=lambda projector, records: projector.update(records["id"].tolist(), records["vector"]),
        answers=answers,
        sizes=(6, 60) if answers is plain_answers else (30,),
        # Sums of float32 are taken in an order that depends on the batch and the processor.
        tolerance=1e-5,
        kind_type=ProjectorKind,
        batch=lambda records: Batch(
            len(records),
            range(1, len(records) + 1),
            items=Items.of(records["id"].tolist()),
            vectors=np.ascontiguousarray(records["vector"]),
        ),
    )


def quantized(bits, **arguments):
    return replace(
        case("gaussian", answers=variant_answers),
        name=f"projector-bits{bits}",
        arguments={"input_dim": WIDTH, "bits": bits, **arguments},
        mismatches={"bits": {"bits": 2}, "output_dim": {"output_dim": 11}},
    )


CASES = [
    case("gaussian", index={"radius": 6.0, "recall": 0.9}),
    case("rademacher"),
    case("sparse", ids=20, update="add"),
    case("fast", ids=20, update="add", index={"radius": 6.0, "recall": 0.5}),
    case("cauchy", ids=20, answers=variant_answers, update="add"),
    quantized(4),
    quantized(1, output_dim=17, method="sparse"),
]
