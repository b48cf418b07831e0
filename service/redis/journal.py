"""The embedded store's append-only files: whether they are all there, and mending a torn one.

    store/appendonlydir/appendonly.aof.manifest      lists the files, in order
                        appendonly.aof.N.base.rdb    all the data, as of the last rewrite
                        appendonly.aof.N.incr.aof    the commands since; there can be several
    store/cut/TIME/                                  what a repair took out

Each script's writes are one transaction, so any first part of the commands is a sound store.
"""

import mmap
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

from service.problems import StartupError

_MANIFEST = "appendonly.aof.manifest"
_NAME = re.compile(r"appendonly\.aof\.(\d+)\.(base\.rdb|incr\.aof)")
_LINE = re.compile(r"file (\S+) seq \d+ type ([bih])\b.*")
_SOUND_BYTES = re.compile(rb"ok_up_to=(\d+)")
_EMPTY_BASE_BYTES = 256
_END_OF_WRITE = b"*1\r\n$4\r\nEXEC\r\n"


class Journal:
    def __init__(self, store: Path, binary: Path) -> None:
        self._binary = binary
        self._folder = store / "appendonlydir"
        self._cuts = store / "cut" / time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())

    def fault(self) -> str | None:
        """Why a server must not be started. With no manifest it would begin an empty store."""
        listed = self._listed()
        if listed is None:
            manifest = self._folder / _MANIFEST
            was_used = (
                manifest.exists()
                or any(path.stat().st_size for path in self._found("incr.aof"))
                or any(path.stat().st_size > _EMPTY_BASE_BYTES for path in self._found("base.rdb"))
            )
            return f"{manifest} is gone or garbled" if was_used else None
        for path in listed:
            if not path.exists() or (path.suffix == ".rdb" and not path.stat().st_size):
                return f"{path} is gone or empty"
        return None

    def ends_within_a_write(self) -> bool:
        """Whether the last write is cut short. To the server a garbled length looks the same, but
        then whole writes follow, which were acknowledged. This reads all of the last log."""
        if not (listed := self._listed()):
            return False
        if (sound := self._sound_bytes(listed[-1])) == listed[-1].stat().st_size:
            return False
        with listed[-1].open("rb") as log, mmap.mmap(log.fileno(), 0, prot=mmap.PROT_READ) as data:
            return data.find(_END_OF_WRITE, sound) < 0

    def repair(self) -> list[str]:
        """What was done, in sentences. Nothing is changed if the base cannot be read."""
        listed = self._listed()
        if listed is None and not self.fault():
            return []
        files = listed or self._guessed()
        if files[0].suffix != ".rdb" or self._check("rdb", files[0]).returncode:
            raise StartupError(
                f"the snapshot in {self._folder} is missing or damaged, and cannot be mended; "
                "move the data folder aside, start anew, and run `sketchd restore` on a backup"
            )
        done = [] if listed else ["The manifest was gone or garbled, and has been written anew."]
        logs, cut = files[1:], None
        for number, log in enumerate(logs, 1):
            if not log.exists():
                done.append(f"{log.name} is gone, and the writes in it are lost.")
                files = files[: number + 1]
                break
            if (sound := self._sound_bytes(log)) < (size := log.stat().st_size):
                done.append(
                    f"{log.name} is unreadable after byte {sound:,}. The {size - sound:,} bytes "
                    f"from there on are now in {self._cuts}; any writes among them are lost."
                )
                files, cut = files[: number + 1], (log, sound)
                break
        later = [log for log in logs if log not in files and log.exists()]
        done += (f"{log.name} follows the damage, and is now in {self._cuts}." for log in later)
        # In this order, a repair that is interrupted leaves no gap in the commands.
        for log in later:
            log.rename(self._cut(log))
        if files != listed:
            self._list(files)
        if cut:
            self._truncate(*cut)
        elif not files[-1].exists():
            files[-1].touch()
        return done

    def _listed(self) -> list[Path] | None:
        """The base and then the logs, if the manifest is whole."""
        try:
            *lines, rest = (self._folder / _MANIFEST).read_text(errors="replace").split("\n")
        except FileNotFoundError:
            return None
        entries = [_LINE.fullmatch(line) for line in lines if not line.startswith("#")]
        bases, logs = ([self._folder / e[1] for e in entries if e and e[2] == t] for t in "bi")
        if rest or not (all(entries) and bases and logs):
            return None
        # The server would pass over a later log that is not listed, and then overwrite it.
        found = self._found("incr.aof")
        later = found[found.index(logs[-1]) + 1 :] if logs[-1] in found else []
        return None if any(log.stat().st_size for log in later) else [*bases, *logs]

    def _found(self, ending: str) -> list[Path]:
        names = (_NAME.fullmatch(path.name) for path in self._folder.glob(f"*.{ending}"))
        return [self._folder / n[0] for n in sorted(filter(None, names), key=lambda n: int(n[1]))]

    def _guessed(self) -> list[Path]:
        """Two bases mean that a rewrite had just ended. The newer holds all but the last log.
        There is always a log, so where none is found, one is gone."""
        bases = self._found("base.rdb")
        logs = self._found("incr.aof") or [self._folder / "appendonly.aof.1.incr.aof"]
        return [*bases[-1:], *(logs[-1:] if len(bases) > 1 else logs)]

    def _list(self, files: list[Path]) -> None:
        manifest, draft = self._folder / _MANIFEST, self._folder / f"temp-{_MANIFEST}"
        if manifest.exists():
            shutil.copy(manifest, self._cut(manifest))
        with draft.open("w") as out:
            for path in files:
                *_, number, type, _ = path.name.split(".")
                out.write(f"file {path.name} seq {number} type {type[0]}\n")
            out.flush()
            os.fsync(out)
        draft.replace(manifest)

    def _truncate(self, log: Path, size: int) -> None:
        with log.open("r+b") as whole, self._cut(log).open("xb") as tail:
            whole.seek(size)
            shutil.copyfileobj(whole, tail)
            tail.flush()
            os.fsync(tail)
            whole.truncate(size)
            os.fsync(whole)

    def _cut(self, path: Path) -> Path:
        self._cuts.mkdir(parents=True, exist_ok=True)
        return self._cuts / path.name

    def _check(self, what: str, path: Path) -> subprocess.CompletedProcess[bytes]:
        """The server's binary is also its checkers, when it is called by their names."""
        command, env = [f"valkey-check-{what}", str(path)], {"LC_ALL": "C"}
        return subprocess.run(command, executable=self._binary, capture_output=True, env=env)

    def _sound_bytes(self, log: Path) -> int:
        checked = self._check("aof", log)
        if not checked.returncode:
            return log.stat().st_size
        if not (found := _SOUND_BYTES.search(checked.stdout)):
            said = checked.stdout.decode(errors="replace")[-200:]
            raise StartupError(f"cannot check {log}: {said}")
        return int(found[1])
