"""The README's picture, from the runs of benchmarks/suite.py. Usage: picture.py [DIR] [FILE.svg]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from suite import ratio, stored

SCENARIOS = {
    "busy-2": "2 servers",
    "busy-4": "4 servers",
    "busy-8": "8 servers",
    "busy-32": "32 servers",
    "heavy-2": "2 servers,\nheavy tail",
    "heavy-4": "4 servers,\nheavy tail",
}
BARS = {"dice": ("Dice, tuned", "#b8b8b8"), "card": ("CARD, tuned", "#7d7d7d"), "afterstate": ("afterstate", "#0072b2")}

out, file = (Path(x) for x in (*sys.argv[1:], *("runs/suite", "docs/results.svg")[len(sys.argv) - 1 :]))
plt.rcParams.update({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "svg.hashsalt": "0"})
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), width_ratios=(2, 3), layout="constrained")

for run in stored(out, "busy-2", "afterstate"):
    steps, costs = np.array([(point["steps"], point["cost"]) for point in run["curve"]], float).T
    left.plot(steps / 1e6, costs / costs[0], color=BARS["afterstate"][1], marker=".", lw=1)
for name, label in {"start": "FPI, the warm start", "card": "CARD, tuned", "optimal": "the optimum"}.items():
    level = ratio(stored(out, "busy-2", name), stored(out, "busy-2", "start"))[0]
    left.axhline(level, color="#555555", lw=0.8, ls="--", zorder=0)
    left.annotate(
        label, (1, level), (0, -12 if name == "optimal" else 3), ("axes fraction", "data"), "offset points", ha="right"
    )
left.set(title="From theory to the optimum: 2 servers, 5 seeds", xlabel="million jobs learned from", ylim=(0.65, 1.04))
left.set_ylabel("mean wait / FPI's")

for place, (name, (label, colour)) in enumerate(BARS.items()):
    values, spreads = np.array([ratio(stored(out, s, name), stored(out, s, "start")) for s in SCENARIOS]).T
    right.bar(np.arange(len(values)) + 0.27 * (place - 1), values, 0.26, yerr=spreads, label=label, color=colour)
right.axhline(1, color="#555555", lw=0.8, ls="--")
right.set_xticks(range(len(SCENARIOS)), SCENARIOS.values())
right.set(title="Against the best heuristics, at load 0.9 (lower is better)", ylim=(0, 1.04))
right.legend(frameon=False, loc="upper right", bbox_to_anchor=(1, 0.93))
figure.savefig(file, facecolor="white", metadata={"Date": None} if file.suffix == ".svg" else None)
