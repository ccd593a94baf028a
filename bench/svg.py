# SPDX-License-Identifier: GPL-2.0
"""The few shapes that the charts need."""
from html import escape
from typing import Iterable

INK = "#24292f"
GRID = "#d0d7de"


class Drawing:
    def __init__(self, title: str, width: int, height: int) -> None:
        self.title, self.width, self.height = title, width, height
        self.shapes: list[str] = []
        # Its own background keeps it legible on a dark page.
        self.box(0, 0, width, height, "#fff")
        self.text(16, 24, title, bold=True)

    def text(self, x: float, y: float, words: str, anchor: str = "start", colour: str = INK,
             bold: bool = False) -> None:
        weight = ' font-weight="bold"' if bold else ""
        self.shapes.append(f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" '
                           f'fill="{colour}"{weight}>{escape(words)}</text>')

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        self.shapes.append(f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" '
                           f'height="{height:.1f}" fill="{colour}"/>')

    def line(self, points: Iterable[tuple[float, float]], colour: str, width: float = 1) -> None:
        places = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        self.shapes.append(f'<polyline points="{places}" fill="none" stroke="{colour}" '
                           f'stroke-width="{width}"/>')

    def __str__(self) -> str:
        return "\n".join([
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{self.width}" height="{self.height}" '
            f'viewBox="0 0 {self.width} {self.height}" font-family="sans-serif" font-size="12">',
            f"<title>{escape(self.title)}</title>", *self.shapes, "</svg>\n"])
