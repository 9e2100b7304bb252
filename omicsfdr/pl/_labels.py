"""Put names beside their points, where they hide no other name."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from omicsfdr.pl._panels import GREY
from omicsfdr.stats._numerics._arrays import FloatArray

# In points. The layout isn't settled yet, so the axes are taken to be a little smaller than now.
_FONT, _LINE, _SHRINK = 7, 8.5, 0.92
_GAPS = (3.5, 7, 12, 18, 26, 36, 50)
_WIDEST = 0.38
_DIRECTIONS = sorted(
    set(product((1, -1, 0), repeat=2)) - {(0, 0)}, key=lambda one: (abs(one[1]), -one[0])
)
_LEADER = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 1}


def label_points(ax: Axes, names: Sequence[str], x: FloatArray, y: FloatArray) -> None:
    """Each name is nearer to its point than to any other that is named, so no two leaders cross.

    The first have priority, and one that finds no such room is left out. Set the limits first;
    those of x are widened until the outermost names fit outside their points.
    """
    ax.apply_aspect()
    size = _SHRINK * np.array(ax.get_position().size) * ax.figure.bbox.size * 72 / ax.figure.dpi
    measure, font = text_to_path.get_text_width_height_descent, FontProperties(size=_FONT)
    widths = np.array([measure(name, font, ismath=False)[0] + 2 for name in names])
    _make_room(ax, x, np.minimum((widths + 2 * _GAPS[0]) / size[0], _WIDEST))
    points = (ax.transScale + ax.transLimits).transform(np.column_stack([x, y])) * size
    placed: dict[int, tuple[FloatArray, float]] = {}

    def distance(box: FloatArray, point: FloatArray) -> float:
        return float(np.hypot(*(np.clip(point, *box) - point)))

    def has_room(box: FloatArray, gap: float, own: int, rivals: Sequence[int]) -> bool:
        return bool(
            (box[0] >= 0).all()
            and (box[1] <= np.add(size, [0, _LINE / 2])).all()
            and all(distance(box, points[one]) > gap + 0.7 for one in rivals if one != own)
            and all(
                distance(other, points[own]) > reach + 0.7
                and not ((box[0] < other[1]) & (box[1] > other[0])).all()
                for other, reach in placed.values()
            )
        )

    for own, (name, width) in enumerate(zip(names, widths, strict=True)):
        half = np.array([width, _LINE]) / 2
        # A place that leaves room for those still to come is tried first.
        for rivals, gap, direction in product(
            [range(len(names)), list(placed)], _GAPS, _DIRECTIONS
        ):
            offset = gap * np.array(direction) / np.linalg.norm(direction)
            box = points[own] + offset + half * direction + np.array([-half, half])
            if has_room(box, gap, own, rivals):
                corner = {"relpos": tuple((1 - np.array(direction)) / 2)}
                ax.annotate(
                    name,
                    (x[own], y[own]),
                    tuple(offset),
                    textcoords="offset points",
                    arrowprops=_LEADER | corner if gap > _GAPS[0] else None,
                    ha=("center", "left", "right")[direction[0]],
                    va=("center", "bottom", "top")[direction[1]],
                    fontsize=_FONT,
                )
                placed[own] = box, gap
                break


def _make_room(ax: Axes, x: FloatArray, shares: FloatArray) -> None:
    """Leave each point its share of the width on either side. Each widening asks for a bit more."""
    low, high = ax.get_xlim()
    for _ in range(20):
        room = shares * (high - low)
        low, high = np.min(x - room, initial=low), np.max(x + room, initial=high)
    ax.set_xlim(low, high)
