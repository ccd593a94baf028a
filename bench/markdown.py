# SPDX-License-Identifier: GPL-2.0
"""Tables that read well both in a terminal and as Markdown."""
from dataclasses import dataclass

ABSENT = "-"


def number(value: float | None) -> str:
    """About three digits."""
    if value is None:
        return ABSENT
    return f"{value:,.{0 if value >= 100 else 1 if value >= 10 else 2}f}"


def ratio(value: float | None, base: float | None) -> str:
    return number(value / base) + "×" if value is not None and base else ABSENT


@dataclass
class Table:
    title: str
    labels: list[str]  # the headings of the columns of words
    figures: list[str]  # and of those of numbers, which follow
    rows: list[list[str]]

    def __str__(self) -> str:
        lines = [self.labels + self.figures, *self.rows]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        words = len(self.labels)
        lines.insert(1, ["-" * width if index < words else "-" * (width - 1) + ":"
                         for index, width in enumerate(widths)])
        return "\n".join(
            "| " + " | ".join(cell.ljust(width) if index < words else cell.rjust(width)
                              for index, (cell, width) in enumerate(zip(line, widths))) + " |"
            for line in lines)
