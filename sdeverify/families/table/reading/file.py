"""A file as named columns of cells: decode it, find its separator, its header and its rows."""

import codecs
import csv
import io
import math
import re
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sdeverify.core.errors import InputError
from sdeverify.families.table.reading.words import BLANKS, number, role

MAX_BYTES = 128 * 2**20
MAX_ROWS = 2_000_000
MAX_CELLS = 10_000_000
MAX_COLUMNS = 100
_SAMPLE = 200  # lines from which the layout is found
_COMMENTS = ("#", "%", "//", "!", '"#')
_SPREADSHEET_ERROR = re.compile(r'\s*"?#([A-Z/0]+[!?]|N/A|NV\b)')
_SEPARATORS = ("\t", ";", "|", "&", ",", " ")
_RULE = re.compile(r"[-=+_|:\s─━]{3,}|\\(hline|\w+rule|begin|end)\b.*|[\s,;\"\x1a]*|sep=.")
_STEPS = {"size", "count", "step"}
_SHRINK = "Average over the paths first, and give one row for each level with a standard error."


@dataclass
class Table:
    names: list[str]  # "" where there is no header
    columns: list[Any]  # each a list of text cells or an array of numbers, (rows,)
    rows: Sequence[int]  # by which messages and --skip name the rows
    row_word: str = "line"
    notes: list[str] = field(default_factory=list)


def load(path: Path, skip: Collection[int] = (), encoding: str | None = None) -> Table:
    try:
        with path.open("rb") as stream:
            too_large = path.stat().st_size > MAX_BYTES
            content = b"" if too_large else stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}. Name a table of errors.") from None
    if too_large or len(content) > MAX_BYTES:
        raise InputError(f"over the limit of {MAX_BYTES // 2**20} MiB. {_SHRINK}")
    if content.startswith(b"PK\x03\x04"):
        table = from_arrays(_unpack(content), skip)
    else:
        text, notes = _decode(content, encoding)
        try:
            table = _from_text(text, set(skip))
        except csv.Error as error:
            raise InputError(f"not a table of text ({error}). Save it as CSV.") from None
        table.notes += notes
    if skip:
        table.notes.append(f"Skipped as asked: {table.row_word} {', '.join(map(str, skip))}.")
    return table


def _unpack(content: bytes) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
            if not all(member.filename.endswith(".npy") for member in members):
                raise InputError("a workbook or an archive, not .npz. Save the sheet as CSV.")
            if sum(member.file_size for member in members) > MAX_BYTES:
                raise InputError(f"unpacks to over {MAX_BYTES // 2**20} MiB, the limit. {_SHRINK}")
            return {
                member.filename.removesuffix(".npy"): np.lib.format.read_array(
                    archive.open(member), allow_pickle=False
                )
                for member in members
            }
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and numpy each raise their own
        raise InputError(
            f"not a readable .npz ({error}). Save plain arrays of numbers with numpy.savez."
        ) from None


def from_arrays(named: dict[str, Any], skip: Collection[int] = (), step: str = "") -> Table:
    """Columns of one length; or steps, (levels,), with errors for each path, (levels, paths)."""
    arrays, notes = {}, []
    for name, value in named.items():
        try:
            array = np.asarray(value)
            if array.dtype.kind == "c":
                raise TypeError
            array = np.squeeze(array if array.dtype.kind == "U" else array.astype(float))
        except (TypeError, ValueError):
            raise InputError(f"{name!r} must be a rectangular array of real numbers.") from None
        if array.ndim:
            arrays[name] = array
        else:
            notes.append(f"The single value {name!r} was left aside.")
    shapes = ", ".join(f"{name!r} {array.shape}" for name, array in arrays.items())
    if not 2 <= len(arrays) <= MAX_COLUMNS or not all(a.size for a in arrays.values()):
        raise InputError(f"needs an array of steps and one of errors; got {shapes or 'neither'}.")
    step = step or next((name for name in arrays if role(name) in _STEPS), "")
    levels = len(arrays.get(step, next(iter(arrays.values()))))
    arrays = {n: a.T if len(a) != levels else a for n, a in arrays.items()}
    wide = {array.shape for array in arrays.values() if array.ndim > 1}
    if any(len(a) != levels or a.ndim > 2 for a in arrays.values()) or len(wide) > 1:
        raise InputError(f"the shapes differ: {shapes}. Give (levels,) or (levels, paths).")
    paths = wide.pop()[1] if wide else 1
    if levels * paths * len(arrays) > MAX_CELLS:
        raise InputError(f"over the limit of {MAX_CELLS:,} cells. {_SHRINK}")
    rows = np.repeat(np.arange(1, levels + 1), paths)
    columns = {n: a.ravel() if a.ndim > 1 else np.repeat(a, paths) for n, a in arrays.items()}
    if paths > 1:
        columns["path"] = np.tile(np.arange(float(paths)), levels)
        notes.append(f"Arrays were read as {levels} levels of {paths} paths.")
    kept = ~np.isin(rows, list(skip))
    cells = [c[kept].tolist() if c.dtype.kind == "U" else c[kept] for c in columns.values()]
    return Table(list(columns), cells, rows[kept].tolist(), "row", notes)


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    start = content[:400]
    if encoding is None:
        if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif start.count(0) > len(start) / 4:
            encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    notes = []
    try:
        text = content.decode(encoding or "utf-8")
    except (LookupError, UnicodeError) as error:
        if encoding is not None:
            raise InputError(f"not {encoding} text ({error}). Give --encoding NAME.") from None
        # Code pages agree on digits and signs, so only names can come out wrong.
        text = content.decode("cp1252", "replace")
        notes = ["Not UTF-8, so read as Windows-1252; --encoding chooses another code page."]
    if "\0" in text:
        raise InputError("not a table of text. Save it as CSV, or as .npz with named arrays.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), notes


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    for line in lines:
        if separator in "|&":
            line = line.strip().removesuffix("\\hline").rstrip().removesuffix("\\\\").strip("|")
        if '"' in line:
            line = " ".join(line.split()) if separator == " " else line
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            yield line.split(None if separator == " " else separator)


def _numeric(cells: list[str]) -> frozenset[int]:
    return frozenset(i for i, c in enumerate(cells[:MAX_COLUMNS]) if not math.isnan(number(c)))


def _separator(sample: list[str]) -> str:
    """The one that leaves the most rows made of numbers."""

    def score(separator: str) -> float:
        rows = [(len(_numeric(row)), row) for row in _split(sample, separator)]
        return sum(n / sum(bool(cell.strip()) for cell in row) for n, row in rows if n >= 2)

    best = max(_SEPARATORS, key=score)
    if not score(best):
        raise InputError(
            "no row has two numbers. Give a step and an error in each row, without units, "
            "separated by commas, semicolons, tabs or spaces."
        )
    return best


def _from_text(text: str, skip: set[int]) -> Table:
    if text.count("\n") > MAX_ROWS + _SAMPLE:
        raise InputError(f"over the limit of {MAX_ROWS:,} rows. {_SHRINK}")
    lines = text.split("\n")
    if max(map(len, lines)) > 100 * MAX_COLUMNS:
        raise InputError("a line is too long for a table. Give a row for each path and level.")
    if beyond := sorted(n for n in skip if not 0 < n <= len(lines)):
        raise InputError(f"there is no line {beyond[0]}. --skip takes line numbers, from 1.")
    places = [
        i
        for i, line in enumerate(lines)
        if i + 1 not in skip
        and (line[:1].isdigit() or not (_is_comment(line) or _RULE.fullmatch(line.strip())))
    ]
    body = [lines[i] for i in places]
    if " #" in text or "\t#" in text:
        body = [re.sub(r"(?<=\d)\s+#\s.*", "", line) for line in body]
    separator = _separator(body[:_SAMPLE])
    sample = list(_split(body[:_SAMPLE], separator))
    first, width = _first_row(sample)
    above = [lines[i] for i in range(max(places[first] - _SAMPLE, 0), places[first])]
    names = _header([line for line in above if not _RULE.fullmatch(line.strip())], separator, width)
    width = len(names)
    if width > MAX_COLUMNS or width * len(body) > MAX_CELLS:
        raise InputError(f"over the limit of {MAX_COLUMNS} columns or {MAX_CELLS:,} cells.")

    notes: list[str] = []
    least = max(first + 1, len(body) - _SAMPLE)
    while len(body) > least and _is_footer(next(_split(body[-1:], separator))):
        notes.insert(0, f"Line {places.pop() + 1} ({body.pop().strip():.40}) was left aside.")
    rows = [i + 1 for i in places[first:]]
    cells: list[str] = []
    for line, row in zip(rows, _split(body[first:], separator), strict=True):
        if len(row) != width:
            row = _fitted(row, names, separator, line, line in (rows[0], rows[-1]))
        cells += row
    return Table(names, [cells[i::width] for i in range(width)], rows, "line", notes)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(line)


def _is_footer(row: list[str]) -> bool:
    """A line of words, or of fitted rates, under the table."""
    return bool(row) and (not _numeric(row) or role(row[0]) == "rate")


def _first_row(sample: list[list[str]]) -> tuple[int, int]:
    """Where the numbers start, and how many columns they fill."""
    patterns = [_numeric(row) for row in sample]
    usual = Counter(p for p in reversed(patterns) if len(p) >= 2).most_common(1)[0][0]
    first = patterns.index(usual)
    row = sample[first]
    width = max(i for i, cell in enumerate(row) if cell.strip()) + 1
    # A damaged first row is still a row, to be refused by name and not taken for a title.
    for i in range(first - 1, -1, -1):
        if any(role(cell) in _STEPS for cell in sample[i]):
            return next(j for j in range(i + 1, first + 1) if patterns[j]), width
    while first and _is_damaged(sample[first - 1], usual, len(row)):
        first -= 1
    return first, width


def _is_damaged(row: list[str], usual: frozenset[int], width: int) -> bool:
    numeric = _numeric(row)
    return (
        min(usual) in numeric
        or _is_bare(row)
        or (len(row) == width and "." in row[-1] and bool(numeric))
    )


def _is_bare(row: list[str]) -> bool:
    return len(_numeric(row)) + sum(cell.strip().lower() in BLANKS for cell in row) == len(row)


def _header(above: list[str], separator: str, width: int) -> list[str]:
    """The nearest line above that names a step, even as a comment; else the nearest that fits."""
    found: list[tuple[bool, bool, int, list[str]]] = []
    for line in reversed(above):
        names = _names(line.strip(" ").lstrip("#%/! "), separator, width)
        named = any(role(name) in _STEPS for name in names)
        fits = len(names) == width or (len(names) > width and separator != " ")
        if named and not fits and not _is_comment(line) and len(names) > 1:
            if len(names) > width:
                cure = "Put names with spaces in quotes, or separate the columns by commas."
            else:
                cure = "Name each column once; beside decimal commas, separate by semicolons."
            if not found:
                raise InputError(
                    f"the header {line.strip():.60} has {len(names)} names for {width} columns. "
                    + cure
                )
        is_title = _is_comment(line) or sum(map(bool, names)) < 2
        if fits and not _is_bare(names) and (named or not is_title):
            found.append((not named, _is_comment(line), len(found), names))
    return min(found)[-1] if found else [""] * width


def _names(line: str, separator: str, width: int) -> list[str]:
    names = next(_split([line], separator))
    if separator == " " and len(names) != width:
        phrase = r"(?i)\b(step(?= size)|time(?= step)|cpu(?= time)|std\.?|standard|delta) "
        joined = re.sub(phrase, "\\1\0", line)
        kinds = r"l\^?\w?|linf|rms|strong|weak|max|mean|abs\w*|rel\w*|sq\.?|squared?"
        qualified = rf"(?i)\b({kinds}) (?=err|squared? err)| (?=[\[(]|squared\b(?! err))"
        ways = [
            re.split(r"\s{2,}|\t", line.strip()),
            re.split(r"\s*[,;]\s*", line.strip()),
            joined.split(),
            re.sub(qualified, "\\1\0", joined).split(),
        ]
        names = next((way for way in ways if len(way) == width), names)
    return [" ".join(name.replace("\0", " ").split()).strip("'") for name in names]


def _fitted(row: list[str], names: list[str], separator: str, line: int, edge: bool) -> list[str]:
    """A row of another length than the header, where it is clear what that means."""
    width = len(names)
    if len(row) > width and not "".join(row[width:]).strip():
        return row[:width]
    if len(row) < width and separator != " ":
        return row + [""] * (width - len(row))
    rates = [role(name) == "rate" for name in names]
    if edge and len(row) == width - sum(rates):
        cells = iter(row)
        return ["" if rate else next(cells) for rate in rates]
    raise InputError(
        f"line {line} has {len(row)} cells, but the table has {width} columns. Correct it, or "
        f"leave it out with --skip {line}."
    )
