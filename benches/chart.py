"""Draws the speed-ups as a bar chart."""

from pathlib import Path

import matplotlib.pyplot as plt


def draw(speedups: dict[str, float], cpus: int, path: Path) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "bypass", "font.size": 9})
    names = sorted(speedups, key=speedups.__getitem__)
    figure, axes = plt.subplots(figsize=(7, 0.2 * len(names) + 0.8), layout="constrained")
    bars = axes.barh(names, [speedups[name] for name in names], color="#2a6f97")
    axes.bar_label(bars, fmt="%.1f×", padding=3)
    axes.axvline(1, color="#c44536", linewidth=1)
    axes.set_xscale("log")
    axes.set_xlim(0.5, 1.5 * max(speedups.values()))
    ticks = [tick for tick in (1, 2, 5, 10, 20, 50) if tick < axes.get_xlim()[1]]
    axes.set_xticks(ticks, [f"{tick}×" for tick in ticks])
    axes.minorticks_off()
    axes.margins(y=0.01)
    axes.set_xlabel(f"speed relative to native HDF5, through h5py on {cpus} cores")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else None)
