"""A panel for each of several variables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from fdmix.display.axes import panels, plain


def by_variable(ax: Any, names: Sequence[str], draw: Callable[[str, Any], Any]) -> Any:
    """One below another. A title, a legend or a label that only repeats its neighbour's goes."""
    axes = panels(ax, len(names), 1, (7.5, 2.8))[:, 0]
    for name, panel in zip(names, axes, strict=True):
        draw(name, panel)
    said = [(each.get_title(), each.get_legend_handles_labels()[1]) for each in axes]
    units = [each.get_ylabel() for each in axes]
    for i, (name, panel) in enumerate(zip(names, axes, strict=True)):
        if plain(name) not in units[i] or units.count(units[i]) > 1:
            panel.set_ylabel(f"{plain(name)}\n{units[i]}")
        if i == 0:
            continue
        if said[i][0] == said[i - 1][0]:
            panel.set_title("")
        if said[i][1] == said[i - 1][1] and panel.get_legend():
            panel.get_legend().remove()
        if panel.get_xlabel() == axes[i - 1].get_xlabel():
            axes[i - 1].set_xlabel("")
    return axes
