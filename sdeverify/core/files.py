"""Output files: refused early if they cannot be written, and never left half written."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sdeverify.core.errors import InputError

_LOCK_SECONDS = 60  # far longer than it takes to merge and write a file


def shown(path: Path) -> str:
    """A path as the user would type it: relative, unless it shares only the root with here."""
    with suppress(OSError, ValueError):
        here, there = Path.cwd(), path.absolute()
        # One folder up is still the user's project; further up, a relative path helps nobody.
        if there.is_relative_to(here.parent if len(here.parts) > 2 else here):
            return Path(os.path.relpath(there, here)).as_posix()
    return path.as_posix()


def require_writable(path: Path) -> None:
    """Raise InputError unless `write_text` could write here. Nothing is created."""
    try:
        if path.is_dir():
            raise _unwritable(path, "it is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise _unwritable(path, "it is read-only")
        if _is_stream(path):
            return
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if not folder.is_dir():
            raise _unwritable(path, f"{shown(folder)} is a file, not a folder")
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError) as error:  # RuntimeError is a loop of links
        raise _unwritable(path, getattr(error, "strerror", None) or str(error)) from None


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, making folders as needed. A reader sees the old file or the new one."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_bytes(path: Path, content: bytes) -> None:
    try:
        if _is_stream(path):
            path.write_bytes(content)
        else:
            replace_whole(path.resolve(), content)
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keeps out others who lock the path, on any machine, by a file that is removed afterwards."""
    import filelock

    marker = path.resolve().with_name(f".sdeverify-{path.resolve().name}.lock")
    try:
        held = filelock.SoftFileLock(marker).acquire(_LOCK_SECONDS)
    except filelock.Timeout:
        cure = f"If no other run is writing it, delete {shown(marker)}."
        raise InputError(f"{shown(path)} is locked. {cure}") from None
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from None
    with held:
        yield


def _is_stream(path: Path) -> bool:
    """A device or a pipe, which is written to and never replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def replace_whole(path: Path, content: bytes, *, durably: bool = True) -> None:
    """A reader sees all of it or none. Unless `durably`, a power cut may damage it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".sdeverify-{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            if durably:
                os.fsync(stream.fileno())
        if path.is_file():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _unwritable(path: Path, cause: str) -> InputError:
    return InputError(f"Cannot write {shown(path)}: {cause}. Choose another path.")
