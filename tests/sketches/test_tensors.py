import numpy as np
import pytest
import tensorly
from tensorly import decomposition

from sketches import SketchError
from sketches.tensors import cp_als, hooi, hosvd
from tests.support.traffic import weekly_flights


def residual(tensor, rebuilt):
    return np.linalg.norm(tensor - rebuilt) / np.linalg.norm(tensor)


def planted(shape, rank):
    random = np.random.default_rng(0)
    factors = [random.random((size, rank)) ** 3 for size in shape]
    return tensorly.cp_to_tensor((np.ones(rank), factors))


@pytest.mark.parametrize(("ours", "iterations"), [(hosvd, 0), (hooi, 100)])
def test_tucker_matches_tensorly_on_the_flights(ours, iterations):
    tensor, _ = weekly_flights()
    found = ours(tensor, (3, 5, 5))
    theirs = decomposition.tucker(tensor, (3, 5, 5), n_iter_max=iterations)
    assert found.residual == pytest.approx(residual(tensor, theirs.to_tensor()), abs=0.001)
    assert found.residual == pytest.approx(residual(tensor, found.to_array()))
    for factor in found.factors:
        assert np.allclose(factor.T @ factor, np.eye(factor.shape[1]))


@pytest.mark.parametrize("nonnegative", [False, True])
def test_cp_matches_tensorly_on_the_flights(nonnegative):
    tensor, _ = weekly_flights()
    found = cp_als(tensor, 4, nonnegative=nonnegative)
    peer = decomposition.non_negative_parafac_hals if nonnegative else decomposition.parafac
    theirs = peer(tensor, 4, n_iter_max=25)
    assert found.residual == pytest.approx(residual(tensor, theirs.to_tensor()), abs=0.001)
    assert found.residual == pytest.approx(residual(tensor, found.to_array()))
    assert list(found.weights) == sorted(found.weights, reverse=True)
    for factor in found.factors:
        assert np.allclose(np.linalg.norm(factor, axis=0), 1)
        assert (factor.min() >= 0) or not nonnegative


@pytest.mark.parametrize("shape", [(9, 7), (9, 2, 8), (5, 4, 6, 3)])
@pytest.mark.parametrize("unit", [1e-200, 1e90])
def test_planted_patterns_come_back_in_any_shape_and_unit(shape, unit):
    tensor = planted(shape, 3) * unit
    assert hosvd(tensor, 3).residual < 1e-9
    assert hooi(tensor, 3).residual < 1e-9
    assert cp_als(tensor, 3, restarts=2).residual < 0.01


def test_a_seed_fixes_the_patterns():
    first, second = (cp_als(planted((6, 5, 4), 3), 2, nonnegative=True) for _ in range(2))
    assert np.array_equal(first.to_array(), second.to_array())


@pytest.mark.parametrize("nonnegative", [False, True])
def test_more_patterns_than_the_tensor_has_do_no_harm(nonnegative):
    for tensor in (np.zeros((3, 3, 3)), np.ones((3, 3, 3))):
        found = cp_als(tensor, 3, nonnegative=nonnegative)
        assert np.allclose(found.to_array(), tensor, atol=1e-5)
    assert hooi(np.ones((9, 2, 2)), (6, 1, 2)).core.shape == (6, 1, 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hosvd([1, 2], 1), "two or more modes"),
        (lambda: hosvd([[1, 2], [3]], 1), "must be an array of numbers"),
        (lambda: hosvd([[1, np.nan]], 1), r"tensor\[0, 1\] is nan"),
        (lambda: hooi(np.ones((2, 3, 4)), (2, 2)), "3 modes, and there are 2 ranks"),
        (lambda: hooi(np.ones((2, 3, 4)), (2, 4, 2)), r"ranks\[1\] .* from 1 to 3; got 4"),
        (lambda: cp_als(np.ones((2, 3, 4)), 1.5), "rank must be a whole number"),
        (lambda: cp_als(-np.ones((2, 2)), 1, nonnegative=True), "no positive entry"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(SketchError, match=message):
        call()
