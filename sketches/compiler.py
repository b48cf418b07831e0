"""The decorator that compiles hot loops."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

signed = cast(Callable[[Any], int], np.int64)
"""The cast to an int64, which inside a kernel is what `int` means."""

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from ((?:sketches|service)[\w.]*) import ([\w, ]*)", re.MULTILINE)


@cache
def _checksum(path: Path) -> int:
    """Of a file and of the project's files that it imports, and so on through those with kernels.

    numba's cache notices edits to a kernel's own file only, though it compiles in the helpers and
    the constants of others. So this is made a part of the cache's key.
    """
    source = path.read_bytes()
    checksum = zlib.crc32(source)
    if b"sketches.compiler" in source and path != Path(__file__):
        for package, names in _IMPORT.findall(source):
            folder = _ROOT.joinpath(*package.decode().split("."))
            modules = [folder / f"{name}.py" for name in names.decode().split(", ")]
            for file in (folder.with_suffix(".py"), *modules):
                if file.is_file():
                    checksum = zlib.crc32(b"%d" % _checksum(file), checksum)
    return checksum


def kernel(function: F, **options: Any) -> F:
    """Compile `function` at its first call. It runs without the GIL and checks no bounds."""
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename)):08x}"
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return cast(F, numba.njit(**options)(function))


def inlined(function: F) -> F:
    """A kernel that is always expanded in its callers, for the body of a hot loop.

    It keeps no reference counts, which would cost ten times the hash of a short item. So it may
    read and write the arrays that it is given, but neither make nor return one.
    """
    return kernel(function, forceinline=True, _nrt=False)


def borrowing(function: F) -> F:
    """A kernel that, like an inlined one, only borrows its arrays, but is too large to inline."""
    return kernel(function, _nrt=False)
