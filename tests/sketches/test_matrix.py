import math
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

from sketches import MatrixSketch, SketchError
from sketches.matrix.components import randomized_svd
from sketches.matrix.embedding import BLOCKS, add_permuted, embed, frozen
from sketches.matrix.regression import rows_for
from sketches.matrix.triangle import rotate_in
from tests.support.flights import flights

both_methods = pytest.mark.parametrize("method", ["exact", "sketch"])


def normal(count, width, seed=0):
    return np.random.default_rng(seed).normal(size=(count, width))


def fed(data, **arguments):
    sketch = MatrixSketch(**{"columns": data.shape[1], **arguments})
    sketch.update(data)
    return sketch


def estimates(fit):
    return [*fit.coefficients.values(), *([fit.intercept] if fit.intercept else [])]


def least_squares(rows, intercept=True):
    """The coefficients and the residual of the first column on the others."""
    design = np.column_stack([rows[:, 1:], np.ones((len(rows), int(intercept)))])
    solution = np.linalg.lstsq(design, rows[:, 0])[0]
    return solution, np.linalg.norm(design @ solution - rows[:, 0])


# Kernels


def test_rotations_keep_every_inner_product():
    rows, triangle = normal(50, 6), np.zeros((6, 6))
    rows[::3, 0] = 0
    rotate_in(triangle, rows.copy())
    assert np.allclose(triangle.T @ triangle, rows.T @ rows)
    assert np.allclose(np.abs(triangle), np.abs(np.linalg.qr(rows, mode="r")))


def test_embedding_is_a_product_with_one_sign_in_each_block():
    def embedded(rows):
        table, moments = np.zeros((34, rows.shape[1] + 1)), np.zeros((2, rows.shape[1]))
        embed(table, moments, frozen(rows), np.uint64(5), 0)
        return table, moments

    signs, rows = embedded(np.eye(200))[0][:, 1:], normal(200, 19) + 3
    for block in np.split(signs, [8, 17, 25]):
        assert (np.abs(block).sum(axis=0) == 1).all()
    assert np.abs(signs).sum(axis=1).all()
    assert abs(signs.sum()) < 4 * math.sqrt(200 * BLOCKS)
    table, (means, squares) = embedded(rows)
    assert np.allclose(table, signs @ np.column_stack([np.ones(200), rows]))
    assert np.allclose([means, squares], [rows.mean(axis=0), 200 * rows.var(axis=0)])


def test_a_merge_permutes_rows_and_flips_signs():
    table = np.zeros((40, 40))
    add_permuted(table, np.eye(40), np.uint64(1))
    assert np.array_equal(table @ table.T, np.eye(40))
    assert set(table.flat) == {-1, 0, 1}
    assert np.abs(table).trace() < 6


def test_randomized_svd_agrees_with_the_full_one():
    matrix = normal(100, 400) * np.append([40, 30, 20], np.ones(397))
    values, vectors = randomized_svd(matrix, 23, seed=0)
    _, true_values, true_vectors = np.linalg.svd(matrix, full_matrices=False)
    assert np.allclose(values[:3], true_values[:3])
    assert np.allclose(np.abs(vectors[:3] @ true_vectors[:3].T), np.eye(3), atol=1e-6)


# Sizes


def test_auto_is_exact_where_that_is_no_larger():
    for width, method in [(78, "exact"), (79, "sketch")]:
        assert MatrixSketch(columns=width, rows=40).method == method
    rows = normal(200, 78)
    exact, sketch = (fed(rows, rows=40, method=method) for method in ("exact", "sketch"))
    assert len(exact.to_bytes()) <= len(sketch.to_bytes())


def test_rows_follow_the_law_of_the_excess_residual():
    def chance(rows):
        return stats.f.cdf((1.02**2 - 1) * (rows - 4) / 5, 5, rows - 4)

    rows = rows_for(5, 0.02, 0.95)
    assert chance(rows / 1.1) >= 0.95 > chance(rows / 1.12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"columns": 0}, "columns must be"),
        ({"columns": "ab"}, "columns must be"),
        ({"columns": ["a", "b", "a"]}, "'a' 2 times"),
        ({"rows": 3}, "rows must be"),
        ({"error": 0}, "error must be"),
        ({"method": "qr"}, "method must be"),
        ({"columns": 100_000, "method": "exact"}, "40 GB"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(SketchError, match=message):
        MatrixSketch(**{"columns": 3, **arguments})


# Updates


def test_every_form_of_rows_gives_one_sketch():
    rows = np.arange(12.0).reshape(4, 3)
    table = {"c": rows[:, 2], "other": list("wxyz"), "a": rows[:, 0], "b": rows[:, 1]}
    forms = [
        [rows.astype(np.float32)],
        [np.asfortranarray(rows.astype(int))],
        [(row for row in rows.tolist())],
        [table, []],
        [pd.DataFrame(table)],
        [pa.table(table)],
        rows,
        pd.DataFrame(table).to_dict("records"),
    ]
    for updates in forms:
        sketch = MatrixSketch(columns=["a", "b", "c"])
        for update in updates:
            sketch.update(update)
        assert sketch.records == 4
        assert sketch.product("a", "c").estimate == pytest.approx(rows[:, 0] @ rows[:, 2])


@both_methods
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, 2], [3, math.nan]], r"rows\[1\] has nan in column 'b'"),
        ([[-math.inf, 2]], r"rows\[0\] has -inf in column 'a'"),
        ([[1e101, 2]], "at most 1e"),
        ([[1, None]], "nan in column 'b'"),
        ([[1, 2, 3]], "must have 2 columns"),
        ([[1, 2], [3]], "must be numbers"),
        ([["1", "2"]], "must be numbers"),
        ([[1j, 2]], "must be numbers"),
        ({"a": [1]}, "no column 'b'"),
    ],
)
def test_bad_rows_change_nothing(method, rows, message):
    sketch = fed(normal(100, 2), columns=["a", "b"], rows=32, method=method)
    before = sketch.to_bytes()
    with pytest.raises(SketchError, match=message):
        sketch.update(rows)
    assert sketch.to_bytes() == before


def test_a_sketch_does_not_depend_on_how_rows_are_batched():
    rows, sketch = normal(100, 3), MatrixSketch(columns=3, rows=32, method="sketch")
    for row in rows:
        sketch.update(row)
    assert sketch.to_bytes() == fed(rows, rows=32, method="sketch").to_bytes()


def test_a_few_rows_are_small_and_exact_under_either_method():
    rows = normal(10, 2000)
    sketch = fed(rows, rows=800)
    assert sketch.method == "sketch"
    assert len(sketch.to_bytes()) < rows.nbytes + 200
    assert sketch.product(0, 1).exact
    assert sketch.regression(0, [1]).residual.estimate == pytest.approx(
        least_squares(rows[:, :2])[1]
    )


# Regression


@pytest.mark.parametrize("intercept", [True, False])
def test_exact_regression_is_least_squares(intercept):
    rows = normal(10_000, 4) + 2
    sketch = fed(rows[:9000]).merged(fed(rows[9000:9998]), fed(rows[9998:]))
    fit, (solution, residual) = (
        sketch.regression(0, intercept=intercept),
        least_squares(rows, intercept),
    )
    assert [answer.estimate for answer in estimates(fit)] == pytest.approx(solution)
    assert fit.residual.estimate == pytest.approx(residual)
    assert all(answer.exact for answer in [*estimates(fit), fit.residual])


def test_sketched_flights_keep_both_promises():
    rows = flights()[["arr_delay", "dep_delay", "distance", "air_time"]].dropna().to_numpy()
    solution, best = least_squares(rows)
    covered, close, design = [], [], np.column_stack([rows[:, 1:], np.ones(len(rows))])
    for seed in range(100):
        answers = estimates(fed(rows, method="sketch", error=0.01, seed=seed).regression(0))
        covered += [truth in answer for truth, answer in zip(solution, answers, strict=True)]
        errors = design @ [answer.estimate for answer in answers] - rows[:, 0]
        close.append(np.linalg.norm(errors) <= 1.01 * best)
    assert 0.9 <= np.mean(covered) <= 0.99
    assert np.mean(close) >= 0.9


def test_a_sketched_fit_without_an_intercept_covers():
    rows = normal(2000, 3) + 2
    solution, residual = least_squares(rows, intercept=False)
    fits = [
        fed(rows, method="sketch", rows=100, seed=seed).regression(0, intercept=False)
        for seed in range(200)
    ]
    assert 0.9 <= np.mean([solution[0] in fit.coefficients["1"] for fit in fits]) <= 0.99
    assert np.mean([residual in fit.residual for fit in fits]) >= 0.9
    assert fits[0].intercept is None


@both_methods
@pytest.mark.parametrize("scales", [(1e3, 1e-9, 1e12), (1e90, 1e-140, 1e99), (1e-140, 1e99, 1)])
def test_the_scale_of_a_column_does_not_matter(method, scales):
    rows = normal(3000, 3)
    rows[:, 0] += rows[:, 1] - 2 * rows[:, 2]
    slopes = least_squares(rows)[0][:2] * scales[0] / scales[1:]
    fit = fed(rows * scales, method=method, rows=400).regression(0, confidence=0.9999)
    for slope, answer in zip(slopes, fit.coefficients.values(), strict=True):
        assert answer.estimate == pytest.approx(slope, rel=1e-9 if answer.exact else 0.3, abs=0)
        assert answer.exact or slope in answer


@both_methods
def test_a_perfect_fit_on_timestamps_is_found(method):
    seconds = 1.7e9 + np.arange(5000.0)
    fit = fed(np.column_stack([3 * seconds, seconds]), method=method).regression(0)
    assert fit.coefficients["1"].estimate == pytest.approx(3, rel=1e-8)
    assert method == "exact" or (3 in fit.coefficients["1"] and 0 in fit.intercept)


@both_methods
def test_collinear_features_are_named(method):
    y, a, b, free = normal(3000, 4).T
    table = {"y": y, "a": a + 1e6, "free": free, "b": b, "sum": a + 1e3 * b, "flat": 0 * y + 0.1}
    sketch = MatrixSketch(columns=[*table, "zero"], method=method)
    sketch.update(table | {"zero": 0 * y})
    with pytest.raises(SketchError, match=r"features 'a', 'b', 'sum' are collinear.*leave out one"):
        sketch.regression("y", ["a", "free", "b", "sum"])
    with pytest.raises(SketchError, match="'flat' never varies"):
        sketch.regression("y", ["a", "flat"])
    with pytest.raises(SketchError, match="'zero' is all 0"):
        sketch.regression("y", ["flat", "zero"], intercept=False)
    assert sketch.regression("y", ["a", "b", "sum"], intercept=False).coefficients


@pytest.mark.parametrize("arguments", [{"rows": 64}, {"error": 0.05}])
def test_too_many_features_are_refused_with_the_rows_they_need(arguments):
    rows = normal(1000, 41)
    with pytest.raises(SketchError, match="40 features needs rows") as refusal:
        fed(rows, method="sketch", **arguments).regression(0)
    needed = int(re.search(r"needs rows (\d+)", str(refusal.value))[1])
    assert fed(rows, method="sketch", **arguments | {"rows": needed}).regression(0).coefficients
    with pytest.raises(SketchError, match="needs rows"):
        fed(rows, method="sketch", **arguments | {"rows": needed - 1}).regression(0)


@pytest.mark.parametrize(
    ("count", "target", "features", "message"),
    [
        (9, "prize", None, "no column 'prize'; did you mean 'price'"),
        (9, "price", ["x"], "the columns are 'price', 'area'"),
        (9, "price", ["price"], "must not be among them"),
        (9, "price", ["area", "area"], "each named once"),
        (9, "price", [], "one or more features"),
        (1, "price", None, "there are 1"),
        (0, "price", None, "there are 0"),
    ],
)
def test_bad_regressions_are_explained(count, target, features, message):
    with pytest.raises(SketchError, match=message):
        fed(normal(count, 2), columns=["price", "area"]).regression(target, features)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("nonnegative", [True, False])
def test_a_fit_and_its_scores_are_those_of_scikit_learn(intercept, nonnegative):
    # Rounded, since a sketch's randomness comes from its rows, down to their last bits.
    features = np.round(normal(3000, 5) @ normal(5, 5, seed=1) + 1, 6)
    target = np.round(features @ [2, -1, 0, 0.5, -3] + 4 + normal(3000, 1, seed=2)[:, 0], 6)
    peer = LinearRegression(fit_intercept=intercept, positive=nonnegative).fit(features, target)
    rmse = np.sqrt(np.mean((peer.predict(features) - target) ** 2))
    truths = [*peer.coef_, *[peer.intercept_] * intercept, peer.score(features, target), rmse]
    assert (peer.coef_ == 0).any() == nonnegative

    for method in ("exact", "sketch"):
        sketch = fed(np.column_stack([target, features]), method=method, rows=400)
        fit = sketch.regression(0, intercept=intercept, nonnegative=nonnegative, confidence=0.9999)
        assert fit.rows == 3000
        for truth, answer in zip(truths, [*estimates(fit), fit.r_squared, fit.rmse], strict=True):
            assert truth in answer
            assert answer.upper - answer.lower < (1e-8 if method == "exact" else 3 * rmse)
        assert not nonnegative or min(each.lower for each in fit.coefficients.values()) == 0


@both_methods
def test_a_nonnegative_fit_may_use_no_feature(method):
    x, noise = normal(3000, 2).T
    fit = fed(np.column_stack([7 - x + noise / 10, x]), method=method).regression(
        0, nonnegative=True
    )
    assert fit.coefficients["1"].estimate == 0
    assert fit.intercept.estimate == pytest.approx(7, abs=0.1)
    assert 0 in fit.r_squared


@both_methods
def test_a_target_that_never_varies_scores_as_in_scikit_learn(method):
    sketch = fed(np.column_stack([np.full(3000, 0.1), normal(3000, 1)]), method=method)
    assert sketch.regression(0).r_squared.estimate == 1
    assert sketch.regression(0, intercept=False).r_squared.estimate == 0


# Rounding


@pytest.mark.parametrize("count", [3, 4, 30, 3000, 90_000])
@pytest.mark.parametrize("offset", [0, 1_700_000_000])
def test_exact_answers_hold_the_truth_to_the_last_digit(count, offset):
    for seed in range(10 if count < 100 else 2):
        few = np.random.default_rng(seed).integers(-9, 10, (min(count, 30), 2)) + np.array(
            [0, offset]
        )
        few[:2, 1] = offset, offset + 5
        rows, times = np.tile(few, (count // len(few), 1)), count // len(few)
        (yy, xy), (_, xx) = gram = times * (few.T.astype(object) @ few.astype(object))
        y, x = (Fraction(times * int(total), count) for total in few.sum(axis=0))
        syy, sxy, sxx = yy - count * y * y, xy - count * x * y, xx - count * x * x
        slope, squares = sxy / sxx, syy - sxy**2 / sxx
        top = (syy + sxx) / 2 + math.hypot((syy - sxx) / 2, sxy)

        sketch = fed(rows[:-1]).merged(fed(rows[-1:]))
        fit, [component] = sketch.regression(0), sketch.components(1)
        pairs = [
            *((gram[pair], sketch.product(*pair)) for pair in np.ndindex(2, 2)),
            (xx, fed(rows, method="sketch", rows=32).product(1, 1)),
            (slope, fit.coefficients["1"]),
            (y - slope * x, fit.intercept),
            (math.sqrt(squares), fit.residual),
            (1 - squares / syy, fit.r_squared),
            (top**0.5, component.singular_value),
            (top / (syy + sxx), component.explained),
        ]
        for truth, answer in pairs:
            assert answer.exact
            assert truth in answer
            assert offset or answer.upper - answer.lower < 1e-9 * count


# Components and products


@pytest.mark.parametrize("center", [True, False])
def test_scaled_components_are_those_of_scikit_learn(center):
    """Three of the digits' pixels never vary."""
    digits = load_digits().data + 3
    scaled = StandardScaler(with_mean=center).fit_transform(digits)
    _, values, vectors = np.linalg.svd(scaled, full_matrices=False)
    found = fed(digits).components(4, center=center, scale=True)
    assert np.allclose([each.singular_value.estimate for each in found], values[:4])
    assert np.allclose(np.abs([each.vector for each in found]), np.abs(vectors[:4]))
    sketch = fed(digits, method="sketch", rows=800)
    sketched = sketch.components(4, center=center, scale=True, confidence=0.999)
    for value, *components in zip(values, found, sketched, strict=False):
        assert all(value in each.singular_value for each in components)
        assert all(value**2 / (values @ values) in each.explained for each in components)


def test_exact_components_of_the_digits_are_those_of_scikit_learn():
    digits = load_digits().data
    peer, found = PCA(10, svd_solver="full").fit(digits), fed(digits).components(10)
    assert np.allclose([each.singular_value.estimate for each in found], peer.singular_values_)
    assert np.allclose([each.explained.estimate for each in found], peer.explained_variance_ratio_)
    assert np.allclose([each.vector for each in found], peer.components_)
    [raw] = fed(digits).components(1, center=False)
    assert raw.singular_value.estimate == pytest.approx(np.linalg.norm(digits, 2))


def test_sketched_components_of_the_digits_are_close():
    digits = load_digits().data
    peer, found = PCA(5).fit(digits), fed(digits, method="sketch", rows=800).components()
    for at, component in enumerate(found):
        assert peer.singular_values_[at] in component.singular_value
        assert peer.explained_variance_ratio_[at] in component.explained
    kept = (digits @ np.array([each.vector for each in found]).T).var(axis=0, ddof=1).sum()
    assert kept > 0.97 * peer.explained_variance_.sum()


def test_sketched_shares_add_up_and_a_dominant_one_is_tight():
    rows = normal(2000, 4) * [60, 10, 5, 2]
    for seed in range(10):
        shares = [
            each.explained for each in fed(rows, method="sketch", rows=400, seed=seed).components()
        ]
        assert sum(share.estimate for share in shares) == pytest.approx(1)
        assert shares[0].upper - shares[0].lower < 0.02


def test_components_of_wide_rows_stand_out_of_noise():
    rows = normal(1000, 600) * np.append([30, 15], np.ones(598))
    truths = np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)
    for at, component in enumerate(fed(rows, rows=200).components(2, confidence=0.99)):
        assert truths[at] in component.singular_value
        assert component.singular_value.lower > 0.65 * truths[at]
        assert component.vector[at] > 0.95


@both_methods
def test_rows_that_never_vary_have_no_components(method):
    assert MatrixSketch(columns=2, method=method).components() == []
    assert fed(np.full((500, 2), 0.1), method=method).components() == []
    with pytest.raises(SketchError, match="k must be from 1 to the number of columns, 2"):
        MatrixSketch(columns=2, method=method).components(3)


def test_what_moments_give_is_exact_in_a_sketch():
    rows = np.column_stack([normal(3000, 2) + 1000, np.full(3000, 2.0)])
    sketch, gram = fed(rows, method="sketch", rows=100), rows.T @ rows
    for pair in (0, 0), (0, 2):
        assert sketch.product(*pair).exact
        assert sketch.product(*pair).estimate == pytest.approx(gram[pair], rel=1e-12)
    product = sketch.product(0, 1, confidence=0.999)
    assert gram[0, 1] in product
    assert 0 < product.upper - product.lower < 1e-6 * gram[0, 1]


def test_only_shared_history_widens_an_interval():
    def width(sketch):
        product = sketch.product(0, 1)
        return product.upper - product.lower

    one, other = (fed(normal(20_000, 2, seed), method="sketch", rows=4000) for seed in (0, 1))
    assert width(one.merged(other)) == pytest.approx(2 * width(one), rel=0.07)
    assert width(one.merged(one)) == pytest.approx(2 * math.sqrt(1.5) * width(one), rel=0.07)
