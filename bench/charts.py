# SPDX-License-Identifier: GPL-2.0
"""The charts of results."""
import math
from typing import Iterator

from .markdown import number, ratio
from .records import Record, distinct, origin, select
from .svg import GRID, Drawing
from .tables import work_of
from .timeline import Window, steps

WIDTH = 800
HYBRID, OTHER, TIER = "#0969da", "#6e7781", "#fff1c2"
BAR_PITCH = 17
PLOT_HEIGHT = 170
# Of the ten fills: with more, the burst at the start would be too narrow to see.
SHARE_DRAWN = 0.4
STEPS = 120


def draw_bars(drawing: Drawing, group: list[Record], left: float, top: float,
              width: float) -> None:
    plain = select(group, array="raid5")
    longest = max(record.writes.rate for record in group)
    drawing.text(left, top, f"{group[0]['medium']}: {work_of(group[0])}", bold=True)
    for index, record in enumerate(group):
        y, rate = top + (index + 1) * BAR_PITCH, record.writes.rate
        length = (width - 210) * rate / longest
        drawing.text(left + 85, y, record["array"], "end")
        drawing.box(left + 92, y - 11, length, 13, HYBRID if record["array"] == "hybrid" else OTHER)
        drawing.text(left + 97 + length, y,
                     f"{number(rate)} ({ratio(rate, plain[0].writes.rate if plain else None)})")


def bars(title: str, records: list[Record]) -> Drawing:
    """A panel for each kind of work and of disk, on a scale of its own."""
    works, media = distinct(records, "work"), distinct(records, "medium")
    height = (len(distinct(records, "array")) + 2) * BAR_PITCH
    width = (WIDTH - 16) / len(media)
    drawing = Drawing(f"{title}: 4 KiB random writes a second, on {origin(records)}",
                      WIDTH, 40 + height * len(works))
    for row, work in enumerate(works):
        for column, medium in enumerate(media):
            if group := select(records, work=work, medium=medium):
                draw_bars(drawing, group, 16 + column * width, 54 + row * height, width)
    return drawing


def round_step(span: float) -> float:
    """A step of 1, 2 or 5 times a power of ten that cuts the span into at most eight."""
    power = 10.0 ** math.floor(math.log10(span / 8))
    return next(step * power for step in (1, 2, 5, 10) if span / (step * power) <= 8)


def draw_timeline(drawing: Drawing, series: list[Window], plain: float, top: float) -> None:
    """The scale is logarithmic, since a burst can be a hundred times the steady rate."""
    left, right, bottom = 70, WIDTH - 60, top + PLOT_HEIGHT
    rates = [plain, *(step.rate for step in series)]
    lowest, highest = math.floor(math.log10(min(rates))), math.floor(math.log10(max(rates))) + 1

    def x(seconds: float) -> float:
        return left + (right - left) * seconds / series[-1].end

    def y(rate: float) -> float:
        return bottom - PLOT_HEIGHT * (math.log10(rate) - lowest) / (highest - lowest)

    spans = list(zip([0, *(step.end for step in series)], series))
    for start, step in spans:
        height = PLOT_HEIGHT * step.fill / 100
        drawing.box(x(start), bottom - height, x(step.end) - x(start) + 0.5, height, TIER)
    for power in range(lowest, highest + 1):
        drawing.line([(left, y(10 ** power)), (right, y(10 ** power))], GRID)
        drawing.text(left - 6, y(10 ** power) + 4, f"{10 ** power:,}", "end")
    for percent in (0, 50, 100):
        drawing.text(right + 6, bottom - PLOT_HEIGHT * percent / 100 + 4, f"{percent}%")
    tick = round_step(series[-1].end)
    for index in range(int(series[-1].end / tick) + 1):
        drawing.text(x(index * tick), bottom + 16, f"{index * tick:g} s", "middle")
    drawing.line([(left, y(plain)), (right, y(plain))], OTHER, 2)
    drawing.line([(x(time), y(step.rate)) for start, step in spans for time in (start, step.end)],
                 HYBRID, 2)


def timeline(records: list[Record]) -> Drawing:
    plains = select(records, array="raid5")
    pitch = PLOT_HEIGHT + 60
    drawing = Drawing(f"As the tier fills: 4 KiB random writes a second, on {origin(records)}",
                      WIDTH, 45 + pitch * len(plains))
    for index, (colour, name) in enumerate([(HYBRID, "hybrid"), (OTHER, "raid5, mean"),
                                            (TIER, "tier in use (right)")]):
        drawing.box(400 + 110 * index, 42, 14, 10, colour)
        drawing.text(419 + 110 * index, 51, name)
    for index, plain in enumerate(plains):
        hybrid, = select(records, array="hybrid", work="sustained", medium=plain["medium"])
        top = 64 + index * pitch
        drawing.text(16, top - 13, plain["medium"], bold=True)
        if series := steps(hybrid, STEPS)[:int(STEPS * SHARE_DRAWN)]:
            draw_timeline(drawing, series, plain.writes.rate, top)
    return drawing


def charts(records: list[Record]) -> Iterator[tuple[str, Drawing]]:
    """Those that the records allow, with their names."""
    for section, title in [("burst", "Bursts"), ("steady", "Steady state")]:
        if chosen := select(records, section=section):
            yield section, bars(title, chosen)
    if select(records, section="fill", array="raid5"):
        yield "fill", timeline(select(records, section="fill"))
