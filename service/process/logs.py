"""Logs: one line an event on standard error, as text or as JSON.

There is no access log, because paths and query strings hold items, ids and group names. For the
same reason an exception is logged as its type and the places that it passed, without its message.
"""

import json
import logging
import sys
import traceback
from datetime import UTC, datetime
from pathlib import PurePath


def configure_logging(log_format: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter() if log_format == "json" else _TextFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("service").setLevel(logging.INFO)
    logging.captureWarnings(True)


class _TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        event = _event(record)
        line = "{time} {level:<7} [{process}] {message}".format_map(event)
        if "exception" in event:
            line += ": {exception} at {trace}".format_map(event)
        return "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in line)


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(_event(record))


def _event(record: logging.LogRecord) -> dict[str, object]:
    moment = datetime.fromtimestamp(record.created, UTC)
    message = record.getMessage().strip()
    if record.name == "asyncio":
        # Its further lines show the task, with the exception's message.
        message = message.partition("\n")[0]
    event: dict[str, object] = {
        "time": moment.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        "level": record.levelname.lower(),
        "process": record.process,
        "message": message,
    }
    if record.exc_info and (error := record.exc_info[1]):
        frames = reversed(traceback.extract_tb(error.__traceback__))
        event["exception"] = type(error).__name__
        event["trace"] = " < ".join(
            f"{'/'.join(PurePath(frame.filename).parts[-2:])}:{frame.lineno}" for frame in frames
        )
    return event
