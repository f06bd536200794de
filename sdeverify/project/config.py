"""A project's settings: the table `[tool.sdeverify]` of the nearest pyproject.toml."""

import tomllib
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from sdeverify.core import files
from sdeverify.core.errors import InputError, suggestion
from sdeverify.core.settings import Settings, time_limit

PATHS = ("html", "json", "junit", "markdown", "baseline")
_KEYS: dict[str, tuple[tuple[type, ...], str]] = {
    "schemes": ((list, str), 'a list of files, folders or built-in names, such as ["schemes"]'),
    "seed": ((int,), "a whole number"),
    "budget": ((str, int, float), 'a size, such as "quick", or a number'),
    "norm": ((int, float), "a number"),
    "uniform": ((bool,), "true or false"),
    "evidence": ((list, str), 'a list, such as ["proof", "ladder"]'),
    "workers": ((int,), "a whole number"),
    "timeout": ((int, float), "a number of seconds"),
    **dict.fromkeys(PATHS, ((str,), "a path in quotes")),
}


@dataclass(frozen=True)
class Config:
    """Paths in the file are relative to `root`. Where a method takes a value, it wins if given."""

    root: Path
    table: dict[str, Any] = field(default_factory=dict)

    def settings(self, **given: Any) -> Settings:
        values = {f.name: self.table[f.name] for f in fields(Settings) if f.name in self.table}
        return Settings.parse(**values | {k: v for k, v in given.items() if v is not None})

    def timeout(self, given: str | float | None = None) -> float | None:
        """None if nobody has chosen one, as the default follows the budget."""
        chosen = self.table.get("timeout") if given is None else given
        return None if chosen is None else time_limit(chosen)

    def path(self, key: str, given: Path | None = None) -> Path | None:
        return self.root / self.table[key] if given is None and key in self.table else given

    def targets(self) -> list[str]:
        entries = self.table.get("schemes", [])
        return [self._target(entry) for entry in ([entries] if type(entries) is str else entries)]

    def _target(self, entry: str) -> str:
        file, separator, name = entry.partition("::")
        if file.isidentifier() and not (self.root / file).exists():
            return entry  # a built-in's name
        return f"{files.shown(self.root / file)}{separator}{name}"


def project_root(start: Path | None = None) -> Path:
    """The nearest folder with a pyproject.toml or a git repository; failing that, the start."""
    start = start or Path.cwd()
    for folder in (start, *start.parents):
        if (folder / "pyproject.toml").is_file() or (folder / ".git").exists():
            return folder
    return start


def read(start: Path | None = None) -> Config:
    """The settings that apply in a folder, by default the working one."""
    root = project_root(start)
    path = root / "pyproject.toml"
    if not path.is_file():
        return Config(root)
    origin = files.shown(path)
    try:
        tools = tomllib.loads(path.read_bytes().decode("utf-8-sig")).get("tool", {})
    except OSError as error:
        raise InputError(f"Cannot read {origin}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{origin} is not UTF-8 text, as TOML must be. Save it so.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{origin} is not valid TOML: {error}.") from None
    config = Config(root, tools.get("sdeverify", {}) if isinstance(tools, dict) else {})
    try:
        _require_valid(config.table)
        config.settings()
        config.timeout()
    except InputError as error:
        raise InputError(f"In [tool.sdeverify] of {origin}: {error}") from None
    return config


def _require_valid(table: object) -> None:
    if not isinstance(table, dict):
        raise InputError("It must be a table of keys and values.")
    for key, value in table.items():
        if key not in _KEYS:
            raise InputError(
                f"There is no key {key!r}.{suggestion(key, _KEYS)} Keys: {', '.join(_KEYS)}."
            )
        types, wanted = _KEYS[key]
        words = value if type(value) is list else [value] if type(value) is str else ["-"]
        empty = not words or not all(type(word) is str and word for word in words)
        if type(value) not in types or empty:
            raise InputError(f"{key} must be {wanted}; got {value!r:.60}.")
