import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csr_array

from sketches import Projector, SketchError


def filled(vectors, output_dim=31, **arguments):
    width = vectors.shape[1]
    projector = Projector(input_dim=width, output_dim=output_dim, method="cauchy", **arguments)
    projector.update(range(vectors.shape[0]), vectors)
    return projector


def test_the_entries_are_standard_cauchy():
    entries = Projector(input_dim=300, output_dim=100, method="cauchy").project(np.eye(300))
    assert stats.kstest(entries.ravel(), "cauchy").pvalue > 0.001


def test_at_255_dimensions_the_median_error_is_seven_percent():
    vectors = np.random.default_rng(0).exponential(size=(2, 256))
    truth = abs(vectors[0] - vectors[1]).sum()
    errors = [filled(vectors, 255, seed=s).distance(0, 1).estimate / truth - 1 for s in range(200)]
    assert np.median(np.abs(errors)) == pytest.approx(0.066, abs=0.012)


def test_a_scan_lists_the_least_medians_in_order():
    vectors = np.random.default_rng(0).normal(size=(9000, 40))
    projector = filled(vectors)
    projections = projector.project(vectors).astype(float)
    medians = np.median(abs(projections - projections[0]), axis=1)
    found = projector.neighbors(id=0, k=20)
    assert [int(name) for name, _ in found] == np.argsort(medians)[1:21].tolist()
    assert [e.estimate for _, e in found] == pytest.approx(np.sort(medians)[1:21])


def test_norms_are_l1_and_sums_work_on_sparse_rows():
    projector = filled(csr_array(np.eye(2, 40) * -3), update="add")
    assert (projector.norm(0).estimate, projector.norm(0).exact) == (3, True)
    projector.update([0, 1], 4 * np.eye(2, 40, 5))
    assert 7 in projector.norm(0, confidence=0.999)
    assert 14 in projector.distance(0, 1, confidence=0.999)


def test_error_sizes_it():
    assert 900 < Projector(input_dim=5000, error=0.1, method="cauchy").output_dim < 1100


def test_angles_and_vectors_that_could_overflow_are_refused():
    projector = filled(np.eye(2, 40))
    for query in (projector.cosine, projector.inner_product):
        with pytest.raises(SketchError, match="L1 distances only"):
            query(0, 1)
    with pytest.raises(SketchError, match="above 1e"):
        projector.update([2], np.full(40, 1e27))
