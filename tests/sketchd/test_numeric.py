"""The options of matrices and sparse vectors reach the service from the client and the command."""

import numpy as np


def test_nonnegative_and_scale(api, client, sketchd):
    name = api.create("matrix", columns=["x", "y"])
    api.feed(name, [[1, 900], [2, 700], [3, 100], [4, 200]])
    fit = client.regression(name, "y", nonnegative=True)
    assert (fit.rows, fit.coefficients[0].estimate, 0 in fit.r_squared) == (4, 0, True)
    assert np.std([900, 700, 100, 200]) in fit.rmse
    asked = api.get(name, "regression", target="y", nonnegative=True)
    assert sketchd.json("regression", name, "y", "--nonnegative") == asked
    assert "fitted to 4 rows" in sketchd("regression", name, "y")

    [first] = client.components(name, 1, scale=True).components
    assert np.allclose(np.abs(first.vector), 0.5**0.5)
    assert sketchd.json("components", name, "--scale") == api.get(name, "components", scale=True)


def test_recover_takes_k(api, client, sketchd):
    name = api.create("sparse", dimension=100, sparsity=1)
    api.feed(name, [{"index": index, "value": index} for index in (3, 5, 8)])
    assert [entry.index for entry in client.recover(name, 2).entries] == ["8", "5"]
    assert len(sketchd.json("recover", name, "-k", 9)["entries"]) == 3
