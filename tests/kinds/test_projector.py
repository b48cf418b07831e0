import numpy as np
import pytest
from scipy.sparse import csr_array

from service.ingest.columns import Batch
from service.kinds import projector
from service.kinds.projector import ProjectorKind, ProjectorSpec
from service.problems import ProblemError
from service.settings import Settings
from sketches import CorruptError, Projector, SketchError
from sketches.items import Items
from sketches.projector.sketch import table_of


def kind_of(**fields):
    fields = {"kind": "projector", "input_dim": 8, "output_dim": 4, **fields}
    return ProjectorKind.of(ProjectorSpec.model_validate(fields))


def batch_of(ids, vectors):
    return Batch(len(ids), range(1, len(ids) + 1), items=Items.of(ids), vectors=vectors)


def change_of(kind, batch):
    reducer = kind.reducer()
    reducer.add(kind.prepare(batch))
    return reducer.change()


def test_error_resolves_to_an_output_dim_that_stays():
    kind = kind_of(input_dim=5000, output_dim=None, error=0.2, points=100)
    assert kind.spec.output_dim == Projector(input_dim=5000, error=0.2, points=100).output_dim
    assert ProjectorKind.of(kind.spec).spec == kind.spec
    kind.check_limits(Settings())


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"error": 0.01}, "invalid_spec", "output_dim 4 reaches error"),
        ({"input_dim": 10**6, "output_dim": 100}, "limit_exceeded", "MAX_PROJECTION_BYTES"),
        (
            {
                "input_dim": 10**6,
                "output_dim": 60_000,
                "method": "sparse",
                "index": {"radius": 1, "recall": 0.999},
            },
            "limit_exceeded",
            "index.recall",
        ),
    ],
)
def test_a_spec_that_cannot_be_kept_is_refused(fields, code, words):
    with pytest.raises(ProblemError, match=words) as refusal:
        kind_of(**fields).check_limits(Settings())
    assert refusal.value.code == code


def test_a_source_names_only_the_id():
    with pytest.raises(SketchError, match=r"source\.group_field"):
        kind_of(source={"group_field": "country"})


@pytest.mark.parametrize("update", ["replace", "add"])
def test_a_change_holds_one_vector_for_each_id(update):
    kind = kind_of(update=update)
    many = change_of(kind, batch_of(["a"] * 1000, np.ones((1000, 8))))
    assert len(many) == len(change_of(kind, batch_of(["a"], np.ones((1, 8))))) == 50
    total = np.full(8, 1000 if update == "add" else 1)
    assert kind.fold(kind.blank, [many]).vector("a") == pytest.approx(kind.blank.project(total))


def test_a_batch_too_large_to_prepare_is_projected_by_its_reducers(monkeypatch):
    kind, batch = kind_of(method="sparse"), batch_of(list("abcdefgh"), csr_array(np.eye(8)))
    prepared = change_of(kind, batch)
    monkeypatch.setattr(projector, "NUMBERS_AT_ONCE", 16)
    assert kind.prepare(batch) is batch
    assert change_of(kind, batch) == prepared


def test_a_deletion_takes_its_place_among_the_changes():
    kind = kind_of(update="add")
    write, delete = change_of(kind, batch_of(["é", "b"], np.eye(2, 8))), kind.deletion("é")
    first = kind.fold(kind.blank, [delete, write])
    second = kind.fold(first, [delete, delete])
    assert ("é" in first, "é" in second, "b" in second) == (True, False, True)
    assert kind.fold(second, [write]).norm("é").estimate == 1
    with pytest.raises(CorruptError):
        kind.fold(first, [b"\2"])


def test_records_ids_and_library_sketches_agree_on_pages():
    kind, ids = kind_of(seed=6), [f"é/{number}" for number in range(3000)]
    vectors = np.ones((3000, 8))
    numbers = kind.partitioning.buckets_of(batch_of(ids, vectors), 0).tolist()
    assert numbers == list(map(kind.partitioning.page_of, ids))
    assert numbers[:5] == [157, 116, 29, 93, 227]
    whole = kind.blank.copy()
    whole.update(ids, vectors)
    pages = kind.partitioning.paginate(whole)
    assert len(pages) == kind.partitioning.pages
    placed = {name: number for number, page in pages.items() for name in table_of(page).ids}
    assert placed == dict(zip(ids, numbers, strict=True))
    assert kind.partitioning.paginate(kind.blank) == {}
