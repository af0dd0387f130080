"""A workload in four charts."""

import numpy as np
from matplotlib.figure import Figure

from ...envs.traces import Workload
from .summary import dispersion_curve, over_time


def plot_workload(workload: Workload, title: str, capacity: float | None = None) -> Figure:
    """Chart the arrival rate, the work, the burstiness and the sizes. With `capacity`, the work is shown as a load."""
    figure = Figure(figsize=(10, 7), layout="constrained")
    figure.suptitle(title, parse_math=False)
    rate, load, bursts, sizes = figure.subplots(2, 2).flat
    span, bins = workload.gaps.sum(), int(np.clip(len(workload.gaps) // 20, 5, 100))
    unit, seconds = next(
        (u, s) for u, s in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)) if span > 3 * s or s == 1
    )

    jobs, edges = over_time(workload, bins)
    rate.stairs(jobs, edges / seconds, fill=True)
    rate.set(title="Arrival rate", xlabel=f"time ({unit})", ylabel="jobs per second")

    load.stairs(over_time(workload, bins, of_work=True)[0] / (capacity or 1), edges / seconds, fill=True)
    load.set(title="Work offered", xlabel=f"time ({unit})", ylabel="load" if capacity else "size per second")
    if capacity:
        load.axhline(1, color="black", linestyle="--", label="capacity")
        load.legend()

    windows, dispersion = dispersion_curve(workload)
    bursts.plot(windows, dispersion, marker="o", label="this trace")
    bursts.axhline(1, color="black", linestyle="--", label="Poisson")
    bursts.set(title="Burstiness", xlabel="window (s)", ylabel="variance / mean of the batch count")
    if dispersion.any():
        bursts.set(xscale="log", yscale="log")
        low, high = bursts.get_ylim()
        bursts.set_ylim(min(low, 0.1), max(high, 10))  # so that noise around 1 looks flat
    bursts.legend()

    shares = np.geomspace(1, 1 / len(workload.sizes), 400)
    quantiles = np.quantile(workload.sizes, 1 - shares, method="higher")
    sizes.loglog(quantiles[quantiles > 0], shares[quantiles > 0])
    sizes.set(title="Sizes", xlabel="size", ylabel="share of jobs at least as large")
    return figure
