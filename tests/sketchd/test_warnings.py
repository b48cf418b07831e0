"""A warning reaches the answer, the client and standard error."""

import json


def test_a_warning_reaches_the_client(api, client):
    [warning] = client.create(api.name(), "matrix", columns=2000).warnings
    assert warning.code == "exact_affordable"
    assert "16,024,017" in warning.detail


def test_an_answer_without_warnings_has_no_such_field(api, client):
    for spec in (
        {"columns": 20},
        {"columns": 2000, "method": "sketch"},
        {"columns": 2000, "rows": 100},
    ):
        name = api.name()
        created = api.http.put(f"/v1/sketches/{name}", json={"kind": "matrix", **spec})
        assert created.status_code == 201
        assert "warnings" not in created.json()
        assert client.get(name).warnings == ()


def test_the_command_prints_warnings_on_standard_error(api, sketchd):
    result = sketchd.run("create", api.name(), "matrix", "columns=2000", "--json")
    [warning] = json.loads(result.stdout)["warnings"]
    assert result.stderr == f"sketchd: warning: {warning['detail']} [exact_affordable]\n"
