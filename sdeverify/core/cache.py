"""Keeps on disk what is slow to derive and the same for every scheme: terms, problems, references.

An entry is named by what it was derived from, and by the code and the libraries that derived it. No
check, and nothing that a scheme has computed, is ever kept.
"""

import hashlib
import os
import pickle
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from sdeverify.core import files

T = TypeVar("T")

_PREFIX = "derived-"
_LARGEST_ENTRY = 2**23  # bytes
_MOST_ENTRIES = 20_000
_UNUSED_SECONDS = 7 * 86_400  # after which the entries of another version are removed
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def folder() -> Path:
    if chosen := os.environ.get("SDEVERIFY_CACHE"):
        return Path(chosen)
    import platformdirs

    return Path(platformdirs.user_cache_dir("sdeverify"))


def remembered(key: str | None, derive: Callable[[], T]) -> T:
    """What `derive` returns. `key` tells all that this depends on; with None nothing is kept."""
    if key is None:
        return derive()
    path = folder() / (_PREFIX + _version()) / hashlib.sha256(key.encode()).hexdigest()
    with suppress(Exception):  # missing or damaged
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum == _checksum(path, content):
            return pickle.loads(content)
    value = derive()
    try:
        content = pickle.dumps(value)
        # sympy may rearrange what it loads, and a first run must give the same bits as a second.
        value = pickle.loads(content)
    except Exception:
        return value
    if len(content) <= _LARGEST_ENTRY:
        with suppress(OSError):
            _store(path, _checksum(path, content) + content)
    return value


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _store(path: Path, stored: bytes) -> None:
    """Runs that write one entry at once write the same, and a reader sees all of it or none."""
    _tidy(path.parent)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    files.replace_whole(path, stored, durably=False)


@cache
def _tidy(ours: Path) -> None:
    for each in ours.parent.glob(f"{_PREFIX}*"):
        is_stale = each != ours and each.stat().st_mtime < time.time() - _UNUSED_SECONDS
        if is_stale or len(os.listdir(each)) > _MOST_ENTRIES:  # noqa: PTH208  (no paths are made)
            shutil.rmtree(each, ignore_errors=True)


@cache
def _version() -> str:
    import numpy
    import scipy
    import sympy

    versions = (sys.version, numpy.__version__, scipy.__version__, sympy.__version__)
    digest = hashlib.sha256(repr(versions).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
