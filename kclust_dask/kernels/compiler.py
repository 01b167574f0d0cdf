"""The compiler settings that every kernel shares."""

from collections.abc import Callable
from typing import Any

import numba

Kernel = Callable[..., Any]


def kernel(function: Kernel) -> Kernel:
    """Compile with strict IEEE arithmetic, so that a sample's result never depends on its place."""
    return _compile(function, fastmath=False)


def summing_kernel(function: Kernel) -> Kernel:
    """Compile a loop whose sums may be reordered to vectorise. NaN and infinity keep their meaning."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Kernel, fastmath: bool | set[str]) -> Kernel:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable, so compile in each process
        return numba.njit(**options)(function)
