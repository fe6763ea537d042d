"""The transport's log as one JSON object a line, on standard error."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from agents.transport.bus import LOGGER


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        head = {"time": time, "level": record.levelname.lower(), "event": record.msg}
        return json.dumps(head | getattr(record, "fields", {}), default=str)


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """What libraries log is left out: it is not JSON, and may quote a URL with its API key."""
    handler, silence, level = logging.StreamHandler(), logging.NullHandler(), LOGGER.level
    handler.setFormatter(_JsonLines())
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)
    logging.root.addHandler(silence)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        logging.root.removeHandler(silence)
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(level)
