"""Log records of a worker's task, carried to the process that sent the task."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import local

Message = tuple[str, str]  # the logger's name, and the text

_task = local()


def info(logger: logging.Logger, text: str) -> None:
    """Log at INFO or, within `collected`, keep the message for `replay`."""
    if (kept := getattr(_task, "messages", None)) is None:
        logger.info(text)
    else:
        kept.append((logger.name, text))


@contextmanager
def collected() -> Iterator[list[Message]]:
    _task.messages = []
    try:
        yield _task.messages
    finally:
        _task.messages = None


def replay(messages: Iterable[Message]) -> None:
    for name, text in messages:
        logging.getLogger(name).info(text)
