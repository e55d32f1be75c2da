"""Draws the speed-ups as bars that start at 1×, so that a loss points the other way."""

from pathlib import Path

import matplotlib.pyplot as plt

GAIN, LOSS, PEER = "#2a6f97", "#c44536", "#a9b4bc"
#: A bar's height, and the space between programs.
BAR, GAP = 1.0, 0.6


def draw(speedups: dict[str, dict[str, float]], cpus: int, path: Path) -> None:
    """Each program has the connector's speed-up under the key "", and those of its peers under their names."""
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "bypass", "font.size": 9})
    every = [speedup for bars in speedups.values() for speedup in bars.values()]
    figure, axes = plt.subplots(figsize=(7.5, 0.19 * (len(every) + GAP * len(speedups)) + 0.7), layout="constrained")
    rows, row = [], 0.0
    for bars in speedups.values():
        rows.append(row)
        for peer, speedup in bars.items():
            axes.barh(row, speedup - 1, 0.85 * BAR, left=1, color=PEER if peer else GAIN if speedup >= 1 else LOSS)
            label = f"{speedup:.{1 if speedup >= 1.1 else 2}f}× {peer}"
            place = {"xytext": (4, 0), "textcoords": "offset points", "va": "center"}
            axes.annotate(label, (max(speedup, 1), row), color="#5c6770" if peer else "black", **place)
            row += BAR
        row += GAP
    axes.set_yticks(rows, list(speedups))
    axes.set_ylim(row - GAP, -BAR)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_xscale("log")
    low, high = 0.9 * min(0.9, *every), 2 * max(1, *every)
    ticks = [tick for tick in (0.2, 0.5, 1, 2, 3, 5, 10, 20, 50) if low <= tick <= high]
    axes.set_xticks(ticks, [f"{tick}×" for tick in ticks])
    axes.set_xlim(low, high)
    axes.minorticks_off()
    axes.tick_params(axis="y", length=0)
    axes.set_xlabel(f"times as fast as without the connector, on {cpus} cores (grey: other libraries)")
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(path, metadata={"Date": None, "Creator": None} if path.suffix == ".svg" else None)
