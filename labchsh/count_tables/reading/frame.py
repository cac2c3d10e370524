"""A sheet's header and data rows, with each column's role."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from labchsh.count_tables.model import Remarks, TableOptions
from labchsh.count_tables.reading import numbers
from labchsh.count_tables.reading.numbers import Cell
from labchsh.count_tables.reading.sheets import Row
from labchsh.errors import InputError
from labchsh.physics.qubits import Complexes, Reals

_LARGEST = 1e15


@dataclass
class Frame:
    """`roles` gives the column, from 0, that holds each thing which was recognised."""

    names: list[str]
    rows: list[Row]
    options: TableOptions
    delimiter: str = ""
    roles: dict[str, int] = field(default_factory=dict)
    remarks: Remarks = field(default_factory=Remarks)

    def name(self, role: str) -> str:
        return self.column_name(self.roles[role])

    def column_name(self, column: int) -> str:
        return (self.names[column] if column < len(self.names) else "") or f"column {column + 1}"

    def cells(self, column: int) -> list[Cell]:
        return [row.cell(column) for row in self.rows]

    def amplitudes(self, column: int, unit: str = "") -> Complexes:
        """`unit` may follow each number."""
        cells = [c.removesuffix(unit) if isinstance(c, str) else c for c in self.cells(column)]
        mark = self._decimal_mark(column, cells)
        parsed = {cell: numbers.parse_number(cell, mark) for cell in set(cells)}
        for index, cell in enumerate(cells):
            if (value := parsed[cell]) is None:
                raise self.bad_cell(index, column, "is not a number")
            if max(abs(value.real), abs(value.imag)) > _LARGEST:
                raise self.bad_cell(index, column, "is too large")
        return np.array([parsed[cell] for cell in cells], dtype=np.complex128)

    def reals(self, column: int, unit: str = "") -> Reals:
        values = self.amplitudes(column, unit)
        self.require(values.imag == 0, column, "is not a real number")
        return values.real

    def require(self, holds: np.typing.ArrayLike, column: int, problem: str) -> None:
        """Refuse the first row for which `holds` is false."""
        if not np.all(holds):
            raise self.bad_cell(int(np.argmin(holds)), column, problem)

    def bad_cell(self, index: int, column: int, problem: str) -> InputError:
        row = self.rows[index]
        place, cell = f"row {row.number}, {self.column_name(column)!r}", row.cell(column)
        if cell == "":
            return InputError(
                f"{place} is empty, and a missing value is not taken as zero. "
                "Fill it in or delete the row."
            )
        shown = f"{cell:g}" if isinstance(cell, float) else repr(cell[:40])
        return InputError(f"{place}: {shown} {problem}. Correct it or delete the row.")

    @cached_property
    def _marks_of_sheet(self) -> set[str]:
        return numbers.decimal_marks({cell for row in self.rows[:500] for cell in row.cells})

    def _decimal_mark(self, column: int, cells: list[Cell]) -> str:
        if self.options.decimal:
            return "," if self.options.decimal == "comma" else "."
        distinct = set(cells)
        unclear = {str(cell) for cell in distinct if numbers.reads_either_way(cell)}
        if not unclear:
            return "."
        marks = numbers.decimal_marks(distinct) or self._marks_of_sheet
        if len(marks) == 1:
            return next(iter(marks))
        # Grouping would leave the numbers below 1000 without a mark.
        whole = any(re.fullmatch(r"[-+]?[1-9]\d{0,2}", str(cell)) for cell in distinct)
        if self.delimiter != ";" and not whole and not any("," in cell for cell in unclear):
            return "."
        row = next(row for row, cell in zip(self.rows, cells, strict=True) if cell in unclear)
        raise InputError(
            f"row {row.number}, {self.column_name(column)!r}: in {row.cell(column)!r} the mark "
            "may separate decimals or thousands. Name the decimal mark: --decimal point or "
            "--decimal comma."
        )
