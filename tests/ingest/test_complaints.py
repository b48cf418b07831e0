"""What the log says of refusals and skips."""

from service.write import complaints
from tests.support.process import service_process
from tests.support.service import Api


def test_refusals_and_skips_are_logged_once_and_without_items():
    with service_process() as service:
        api = Api(service.http)
        api.create("counter", "sales", source={"weight_field": "eur"})
        for _ in range(3):
            api.send("sales", '{"eur": "secret"}')
            api.feed("sales", '{"eur": "secret"}\n{"eur": 1}', on_error="skip")
        assert service.log.count("records for sales were refused with 422 invalid_record") == 1
        assert service.log.count("sales took 1 records of a request, and skipped 1 invalid") == 1
        assert "secret" not in service.log


def test_a_period_has_few_lines_and_the_next_counts_what_was_held_back(caplog):
    limiter = complaints._Limiter()
    for subject in ["a"] * 4 + list(map(str, range(100))):
        limiter.tell(subject, subject)
    assert len(caplog.messages) == 20
    limiter.until = 0
    limiter.tell("a", "a")
    assert caplog.messages[-1] == "a (and 3 more like it before)"
