import json
import subprocess
import sys

import pytest

PROGRAM = r"""
import asyncio, logging, sys
from service.process.logs import configure_logging

async def fail():
    raise KeyError("a secret item")

async def main():
    asyncio.ensure_future(fail())
    await asyncio.sleep(0)

configure_logging(sys.argv[1])
logging.getLogger("service.x").info("two\nlines \x1b[31m \u2028")
asyncio.run(main())
"""


def logged(log_format):
    command = [sys.executable, "-c", PROGRAM, log_format]
    return subprocess.run(command, capture_output=True, text=True, check=True).stderr


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_an_event_is_one_line_and_an_exception_keeps_its_message_to_itself(log_format):
    first, second = logged(log_format).splitlines()
    assert first.isprintable()
    assert "KeyError" in second
    assert "<string>:6" in second
    assert "secret" not in second


def test_json_events_have_fields():
    event = json.loads(logged("json").splitlines()[0])
    assert event.keys() == {"time", "level", "process", "message"}
    assert (event["level"], event["message"]) == ("info", "two\nlines \x1b[31m")
