"""Find the schemes that a user means by a file, a folder, FILE.py::name or a built-in's name.

Nothing drops out silently: a target without a scheme is refused, and a file that cannot be
imported is kept as a failed result beside the schemes that were found.
"""

import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from sdeverify.core import catalogue, files
from sdeverify.core.catalogue import built_ins
from sdeverify.core.declaration import Verifiable
from sdeverify.core.errors import InputError, suggestion
from sdeverify.core.records import Check
from sdeverify.core.results import Result
from sdeverify.core.settings import Settings
from sdeverify.project import loading, replay

SKIPPED_FOLDERS = {"build", "dist", "node_modules", "site-packages"}
SKIPPED_FILES = {"conftest.py", "noxfile.py", "setup.py"}


@dataclass(frozen=True)
class Found:
    scheme: Verifiable
    name: str  # the scheme's own, with its place added if another scheme has it too
    target: str  # the argument that finds it again

    def labelled(self, result: Result, settings: Settings, problems: Sequence[str] = ()) -> Result:
        """Its result, under the name and the place by which it was found."""
        line = replay.command(self.target, problems, settings)
        source = replay.from_root(self.target, self.scheme.name)
        return replace(result, name=self.name, replay=line, source=source)


@dataclass(frozen=True)
class Unloadable:
    """A file that could not be imported, and so may hide any number of schemes."""

    target: str
    cause: str
    stopped: loading.Stopped | None = None  # if it crashed or hung, which is a verdict of its own

    def result(self, settings: Settings, problems: Sequence[str] = ()) -> Result:
        verdict = self.stopped.verdict if self.stopped else "fail"
        kind = "error" if verdict == "fail" else "timeout"
        check = Check(kind, None, verdict, f"the file cannot be imported: {self.cause}")
        line = replay.command(self.target, problems, settings)
        return Result(self.target, {}, (check,), family="file", replay=line)


def discover(targets: Sequence[str] = ()) -> tuple[list[Found], list[Unloadable]]:
    """The schemes of the targets, each once and in order. No target means all the built-ins."""
    found: dict[Verifiable, Found] = {}
    unloadable: dict[str, Unloadable] = {}
    for target in targets or built_ins().__all__:
        for entry in _entries(target) if targets else _built_in(target):
            if isinstance(entry, Found):
                found.setdefault(entry.scheme, entry)
            else:
                unloadable.setdefault(entry.target, entry)
    if not found and not any(file.stopped for file in unloadable.values()):
        causes = [f"{file.target} cannot be imported: {file.cause}" for file in unloadable.values()]
        raise InputError("\n".join(["No scheme was found.", *causes]))
    return _named_apart(list(found.values())), list(unloadable.values())


def exists(target: str) -> bool:
    """Whether FILE.py::name still declares that scheme, or a name is still a built-in's."""
    file, separator, name = target.rpartition("::")
    if not separator:
        return target in built_ins().__all__
    entries = _in_file(Path(file)) if file.endswith(".py") else []
    return any(isinstance(entry, Found) and entry.scheme.name == name for entry in entries)


def file_of(entry: Found | Unloadable) -> Path:
    """The file in which it was found."""
    file = entry.target.rpartition("::")[0] or entry.target
    folder = Path(built_ins().__path__[0])
    return (Path(file) if file.endswith(".py") else folder / f"{file}.py").resolve()


def find_problem(target: str) -> Any:
    """The built-in problem of that name, or a user's own as FILE.py::name."""
    file, separator, name = target.rpartition("::")
    if separator:
        path = _existing_file(file)
        try:
            module = loading.load(path)
        except (Exception, SystemExit) as error:
            raise InputError(f"{file} cannot be imported: {loading.failure(error, path)}") from None
        names = [key for key in vars(module) if not key.startswith("_")]
        if name not in names:
            raise InputError(f"{file} defines no {name!r}.{suggestion(name, names)}")
        return vars(module)[name]
    if target not in (known := catalogue.builders(target)):
        raise InputError(
            f"There is no built-in problem {target!r}.{suggestion(target, known)} "
            f"Name your own as FILE.py::name. Built in: {', '.join(sorted(known))}."
        )
    return catalogue.find(target)


def _entries(target: str) -> list[Found | Unloadable]:
    file, separator, name = target.rpartition("::")
    if separator:
        return _in_file(_existing_file(file), name)
    if not target:
        raise InputError("An argument is empty. Name a file, a folder or a built-in scheme.")
    path = Path(target)
    try:
        sources = list(_sources(path)) if path.is_dir() else []
        if not sources and target in built_ins().__all__:
            return _built_in(target)
        if not path.is_dir():
            sources = [_existing_file(target, built_ins().__all__)]
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or target}: {error.strerror}.") from None
    entries = [entry for source in sources for entry in _in_file(source)]
    if not entries:
        raise InputError(
            f"No scheme was found in {target}. Declare one at the top level of a file, as with "
            '@sv.scheme(strong=1, noise="1d"). To check one that a file only imports, '
            "write FILE.py::name."
        )
    return entries


def _existing_file(target: str, names: Sequence[str] = ()) -> Path:
    path = Path(target)
    if path.is_file() and path.suffix == ".py":
        return path
    if path.exists():
        raise InputError(f"{target} is not a Python file. Schemes are declared in .py files.")
    nearby = [p.as_posix() for p in path.parent.glob("*") if p.suffix in ("", ".py")]
    what = "file, folder or built-in scheme" if names else "file"
    listing = f" Built in: {', '.join(names)}." if names and path.stem == target else ""
    raise InputError(
        f"There is no {what} {target!r}.{suggestion(target, [*names, *nearby])}{listing}"
    )


def _sources(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """The Python files below a folder, less environments, build products and tools' scripts."""
    if folder.resolve() in above:
        return
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name in ("__main__.py", "__pycache__"):
            continue
        if not path.is_dir():
            if path.suffix == ".py" and path.name not in SKIPPED_FILES:
                yield path
        elif path.name not in SKIPPED_FOLDERS and not _is_environment(path):
            yield from _sources(path, (*above, folder.resolve()))


def _is_environment(folder: Path) -> bool:
    return (folder / "pyvenv.cfg").exists() or (folder / "conda-meta").exists()


def _built_in(name: str) -> list[Found | Unloadable]:
    try:
        scheme = getattr(built_ins(), name)
    except (Exception, SystemExit) as error:
        return [Unloadable(name, loading.failure(error))]
    if not isinstance(scheme, Verifiable):
        return [Unloadable(name, f"{name} is not declared as a scheme")]
    return [Found(scheme, scheme.name, name)]


def _in_file(path: Path, wanted: str | None = None) -> list[Found | Unloadable]:
    """The file's own schemes; or the one of the wanted name, which it may have imported."""
    if wanted is None and path.resolve().parent == Path(built_ins().__path__[0]).resolve():
        return [] if path.name.startswith("_") else _built_in(path.stem)
    place = files.shown(path)
    try:
        held = list(_held(loading.load(path)))
    except KeyboardInterrupt:
        raise
    except loading.Stopped as error:
        return [Unloadable(place, str(error), error)]
    except BaseException as error:  # also SystemExit, and pytest's skips
        return [Unloadable(place, loading.failure(error, path))]
    if wanted is None:
        chosen = [(key, scheme) for key, scheme in held if not _is_imported(scheme, path)]
    else:
        chosen = [pair for pair in held if pair[0] == wanted]
        chosen = chosen or [pair for pair in held if pair[1].name == wanted]
        if not chosen:
            names = sorted({key for key, _ in held})
            listing = f" It has: {', '.join(names)}." if names else ""
            raise InputError(f"{place} has no scheme {wanted!r}.{listing}")
    alone = wanted is None and len({scheme for _, scheme in chosen}) == 1
    return [Found(s, s.name, place if alone else f"{place}::{key}") for key, s in chosen]


def _held(module: ModuleType, collections: bool = True) -> Iterator[tuple[str, Verifiable]]:
    """The schemes in a module's variables, then those in its lists, tuples and dictionaries."""
    # By type, since isinstance would wake any lazy proxy that the module holds.
    variables = list(vars(module).items())
    yield from ((key, value) for key, value in variables if issubclass(type(value), Verifiable))
    for key, value in variables:
        if collections and type(value) in (list, tuple, dict) and not key.startswith("__"):
            items = value.values() if type(value) is dict else value
            yield from ((item.name, item) for item in items if issubclass(type(item), Verifiable))


def _is_imported(scheme: Verifiable, path: Path) -> bool:
    """Whether another file declares it and holds it. What a factory makes is its caller's."""
    if scheme.source is None or Path(scheme.source).resolve() == path.resolve():
        return False
    modules = (module for module in list(sys.modules.values()) if type(module) is ModuleType)
    homes = (module for module in modules if vars(module).get("__file__") == scheme.source)
    # A factory may keep a list of all that it has made, which does not make them its own.
    return any(other is scheme for home in homes for _, other in _held(home, scheme.top_level))


def _named_apart(found: list[Found]) -> list[Found]:
    counts = Counter(entry.name for entry in found)
    seen: Counter[str] = Counter()
    named = []
    for entry in found:
        name = entry.name
        if counts[name] > 1 and entry.target != name:
            name = f"{name} ({entry.target.removesuffix(f'::{name}')})"
        seen[name] += 1
        named.append(replace(entry, name=name if seen[name] == 1 else f"{name} #{seen[name]}"))
    return named
