"""Files that are written whole or not at all."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete and on the disk.

    Only its owner may read it, unless it replaces a file that was shared with a group alone.
    """
    if path.exists() and not path.is_file():  # A pipe or a device is written to, never replaced.
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    target.parent.stat()  # So that a folder that is absent is what the error names.
    draft = target.with_name(f"{target.name}.{os.getpid()}.part")
    try:
        draft.unlink(missing_ok=True)
        with open(draft, "xb", opener=partial(os.open, mode=0o600)) as file:
            with suppress(OSError):
                _share_like(draft, target.stat())
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _share_like(draft: Path, old: os.stat_result) -> None:
    """Only the writer's own file can choose another group. Where that fails, none is let in."""
    new = draft.stat()
    if old.st_mode & stat.S_IRWXO or (old.st_gid != new.st_gid and old.st_uid != new.st_uid):
        return
    if old.st_gid != new.st_gid:
        os.chown(draft, -1, old.st_gid)
    draft.chmod(old.st_mode)
