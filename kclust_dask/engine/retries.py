"""Reads that fail for a moment."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

DELAYS = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)  # seconds before each further try


def retrying(read: Callable[[], T]) -> T:
    for delay in DELAYS:
        try:
            return read()
        except OSError:
            time.sleep(delay)
    return read()
