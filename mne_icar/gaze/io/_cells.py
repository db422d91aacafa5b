"""Delimited text as columns of numbers and words, however a spreadsheet saved it."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

MAX_COLUMNS = 2000
MAX_TITLE_LINES = 500
_DELIMITERS = "\t;,| "
_MISSING = ["", ".", "-", "--", "?", "na", "n/a", "nan", "-nan", "null", "none"]
_MISSING += ["#n/a", "<na>", "\\n", "missing", "–", "—"]
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+(?:[{1}]\d*)?"


def split(line: str, delimiter: str) -> list[str]:
    """Return the trimmed cells of one line."""
    line = line.strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def headers(data: bytes) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each way to read an early line as a header: line, delimiter, names."""
    for number, line in enumerate(islice(io.BytesIO(data[: 2**17]), MAX_TITLE_LINES)):
        text = line.decode(errors="replace").rstrip("\n")
        for delimiter in _DELIMITERS:
            if delimiter == " " and re.search(r"[\t;,|]", text):
                continue
            if delimiter in text and re.search(r"[a-df-zA-DF-Z]", text):
                names = split(text, delimiter)
                if len(names) > MAX_COLUMNS:
                    raise ValueError(
                        f"Line {number + 1} has {len(names)} columns; the limit is "
                        f"{MAX_COLUMNS}. The table must have one sample a row."
                    )
                yield number, delimiter, names


class Cells:
    """Some columns of the rows that follow the first ``skip`` lines."""

    def __init__(
        self,
        data: bytes,
        skip: int,
        delimiter: str,
        names: Sequence[str],
        used: Sequence[int],
    ) -> None:
        import pandas as pd

        self.names, self._first_line = names, skip + 1
        stream = io.BytesIO(data)
        start = sum(map(len, islice(stream, skip)))
        self._decimal = self._inspect(stream, delimiter, used)
        last = data.rfind(b"\n", 0, -1) + 1
        width = len(split(data[last:].decode(), delimiter))
        before = data[data.rfind(b"\n", 0, max(last - 1, 0)) + 1 : last].decode()
        cut_short = width < min(len(names), len(split(before, delimiter)))
        body = memoryview(data)[start : last if cut_short else None]
        header = delimiter.join(map(str, range(len(names)))).encode() + b"\n"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            try:
                self._table = pd.read_csv(
                    io.BytesIO(b"".join([header, body])),
                    sep=r"\s+" if delimiter == " " else delimiter,
                    usecols=sorted(set(used)),
                    index_col=False,
                    decimal=self._decimal,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    keep_default_na=False,
                    na_values=[*_MISSING, "NaN", "NA"],
                )
            except (pd.errors.ParserError, OverflowError) as error:
                raise ValueError(f"The table is damaged: {error}") from None
        if not len(self._table):
            raise ValueError("The table has a header but no rows.")

    def _inspect(self, stream: io.BytesIO, delimiter: str, used: Sequence[int]) -> str:
        """Check the width of the first rows, and return their decimal mark."""
        votes = {".": 0.0, ",": 0.0}
        for number, line in enumerate(islice(stream, 500), self._first_line):
            cells = split(line.decode(), delimiter)
            if any(cells[len(self.names) :]):
                raise ValueError(
                    f"Line {number} has {len(cells)} cells under {len(self.names)} "
                    "column names. Name every column, and quote cells that contain "
                    f"{delimiter!r}."
                )
            for cell in (cells[at] for at in used if at < len(cells)):
                if match := re.fullmatch(r"[-+\d.,]{0,30}\d([.,])(\d+)", cell):
                    # Three digits may also follow a thousands separator.
                    votes[match[1]] += 1e-6 if len(match[2]) == 3 else 1
        return "," if votes[","] > votes["."] and delimiter != "," else "."

    def __len__(self) -> int:
        return len(self._table)

    def append(self, name: str, values: np.ndarray) -> None:
        """Add a column that the file leaves out."""
        self._table[str(len(self.names))] = values
        self.names = [*self.names, name]

    def line(self, row: int) -> int:
        """Return a row's line in the file."""
        return self._first_line + int(row)

    def words(self, position: int) -> np.ndarray:
        """Return a column as trimmed strings, empty where it has no value."""
        codes, levels = self._table[str(position)].factorize()
        texts = [
            f"{level:.15g}" if isinstance(level, float) else str(level).strip()
            for level in levels
        ]
        texts = ["" if text.lower() in _MISSING else text for text in texts]
        return np.array([*texts, ""], object)[codes]

    def parse(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a column as floats, and a mask of the cells that hold other text."""
        import pandas as pd

        column = self._table[str(position)]
        if column.dtype.kind in "fiub":
            return column.to_numpy(float, copy=True), np.zeros(len(column), bool)
        codes, levels = pd.factorize(self.words(position))
        text = pd.Series(levels, dtype=object)
        filled = (text != "").to_numpy()
        text = text.str.normalize("NFKC").str.replace("−", "-").str.lstrip("'")
        spaced = text.str.fullmatch(_GROUPED.format(" '’", ".,"))
        text = text.mask(spaced, text[spaced].str.replace(r"[^-\d.,]", "", regex=True))
        decimal = self._decimal
        for mark, other in (",.", ".,"):
            marked = text[text.str.contains(mark, regex=False)]
            if not marked.str.fullmatch(_GROUPED.format(mark, other)).all():
                decimal = mark
            elif (marked.str.count(re.escape(mark)) > 1).any():
                decimal = other
        group = "," if decimal == "." else "."
        grouped = text.str.fullmatch(_GROUPED.format(group, decimal))
        text = text.mask(grouped, text[grouped].str.replace(group, ""))
        values = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
        numbers = values.to_numpy(float, copy=True)
        return numbers[codes], (filled & np.isnan(numbers))[codes]

    def numbers(self, position: int, rows: np.ndarray | slice) -> np.ndarray:
        """Return some rows of a column as floats, refusing any other text."""
        values, wrong = self.parse(position)
        if wrong[rows].any():
            row = np.arange(len(self))[rows][wrong[rows]][0]
            raise ValueError(
                f"Line {self.line(row)} has {self.words(position)[row][:40]!r} in the "
                f"column {self.names[position]!r}. Write a number, or nothing."
            )
        return values[rows]
