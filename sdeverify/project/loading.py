"""Import a user's file by its path, as Python would have, with its siblings and its package.

The code that runs is the code in that file: never an installed namesake, a module of the same name
from another folder, or stale bytecode. A child process tries the import first, in case it ends the
process or hangs.
"""

import importlib
import importlib.util
import os
import sys
import traceback
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from functools import partial
from importlib.machinery import PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from sdeverify.core import files
from sdeverify.core.records import Verdict
from sdeverify.core.settings import TIMEOUT
from sdeverify.execution import guard, processes
from sdeverify.execution.crew import Allowance
from sdeverify.execution.runner import timed_out
from sdeverify.execution.workers import Workers

_roots: set[Path] = set()  # folders that were put on sys.path for users' files
_limits = [TIMEOUT]  # a stack of the seconds that an import may take


class Stopped(Exception):
    """Importing a file would end this process, or never end."""

    def __init__(self, cause: str, verdict: Verdict) -> None:
        super().__init__(f"it {cause}")
        self.verdict = verdict


class _FromSource(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        # Cached bytecode misses an edit of equal length within a second, such as 0.5 to 0.4.
        return self.source_to_code(self.get_data(self.path), self.path)


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    _limits.append(seconds)
    try:
        yield
    finally:
        _limits.pop()


def load(path: Path) -> ModuleType:
    """The module of a file. Raises Stopped, and whatever importing it raises."""
    path, name = path.resolve(), f"importing {files.shown(path)}"
    if file_of(sys.modules.get(path.stem)) != path:
        processes.warm_up()  # here, so that it is not done twice
        outcome = Workers(1).outcome(partial(_rehearse, path), Allowance(name, _limits[-1]))
        if isinstance(outcome, processes.Crash):
            raise Stopped(str(outcome), "fail")
        if isinstance(outcome, guard.Overdue):
            raise Stopped(timed_out(_limits[-1]), "inconclusive")
    with guard.no_quiet_exit(name):
        return _load(path)


def _rehearse(path: Path) -> None:
    """What the import prints and raises is left to the one that counts."""
    with suppress(BaseException), ExitStack() as stack:
        nowhere = stack.enter_context(Path(os.devnull).open("w"))
        for descriptor, stream in ((1, sys.stdout), (2, sys.stderr)):
            stack.callback(os.close, original := os.dup(descriptor))
            stack.callback(os.dup2, original, descriptor)
            stack.callback(stream.flush)
            os.dup2(nowhere.fileno(), descriptor)
        _load(path)


def _load(path: Path) -> ModuleType:
    chain = [path]  # the outermost package first, the file last
    for folder in path.parents:
        package = folder / "__init__.py"
        if not package.is_file():
            break
        if package != path:
            chain.insert(0, package)
    root = _place(chain[0]).parent
    with _importing_from(root):
        name = _top_name(chain[0])
        module = _execute(name, chain[0])
        for file in chain[1:]:
            parent, stem = module, _place(file).name.replace(".", "_")
            name = f"{name}.{stem}"
            module = _execute(name, file)
            if stem not in vars(parent):
                setattr(parent, stem, module)
    return module


def failure(error: BaseException, path: Path | None = None) -> str:
    """Why an import failed, in one line, with the line of the file at which it did."""
    cause = str(error) if isinstance(error, Stopped) else f"{type(error).__name__}: {error}"
    if isinstance(error, SystemExit):
        cause = f'it exits (status {error.code!r}); put scripts under `if __name__ == "__main__":`'
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        place = f"{files.shown(Path(error.filename))}, line {error.lineno}"
        return f"{type(error).__name__}: {error.msg} ({place})"
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if path and Path(frame.filename) == path.resolve()]
    return f"{cause} (line {lines[-1]})" if lines else cause


def file_of(module: object) -> Path | None:
    file = vars(module).get("__file__") if issubclass(type(module), ModuleType) else None
    return Path(file).resolve() if isinstance(file, str) else None


def _place(file: Path) -> Path:
    """The path whose last part is the module's name."""
    return file.parent if file.name == "__init__.py" else file.with_suffix("")


def _top_name(file: Path) -> str:
    """The module's own name, unless that would hide a module that something else needs."""
    name = _place(file).name
    if name in sys.modules:
        free = file_of(sys.modules[name]) == file
    elif not name.isidentifier() or name in sys.stdlib_module_names:
        free = False
    else:
        # A package replaces its installed copy. A file such as sdeint.py may wrap its namesake.
        elsewhere = [entry for entry in sys.path if Path(entry).resolve() not in _roots]
        free = file.name == "__init__.py" or PathFinder.find_spec(name, elsewhere) is None
    return name if free else f"_sdeverify_{zlib.crc32(bytes(file)):08x}"


def _execute(name: str, file: Path) -> ModuleType:
    if name in sys.modules and file_of(sys.modules[name]) == file:
        return sys.modules[name]
    loader = _FromSource(name, str(file))
    spec = importlib.util.spec_from_file_location(name, file, loader=loader)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        loader.exec_module(module)
    except BaseException:
        sys.modules.pop(name, None)
        raise
    return module


@contextmanager
def _importing_from(root: Path) -> Iterator[None]:
    """Search `root` first during the import, and last afterwards, for imports inside functions."""
    _forget_namesakes(root)
    _roots.add(root)
    here = Path.cwd()
    sys.path.insert(0, str(root))
    if str(here) not in sys.path:
        sys.path.append(str(here))
    importlib.invalidate_caches()
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with chdir(here):  # comes back, should the file change the working folder
            yield
    finally:
        sys.dont_write_bytecode = writing
        with suppress(ValueError):
            sys.path.remove(str(root))
        if str(root) not in sys.path:
            sys.path.append(str(root))


def _forget_namesakes(root: Path) -> None:
    """Two folders may each have a helpers.py: forget the one that came from the other."""
    others = _roots - {root}
    if not others:
        return
    for top in {entry.stem for entry in root.iterdir() if entry.suffix in ("", ".py")}:
        for name in [name for name in sys.modules if name.partition(".")[0] == top]:
            file = file_of(sys.modules[name])
            if file and top != "sdeverify" and _place(file).parents[name.count(".")] in others:
                del sys.modules[name]
