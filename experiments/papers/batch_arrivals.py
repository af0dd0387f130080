"""Hyytiä, Righter, Virtamo and Viitasaari, "Value (generating) functions for the M^X/G/1 queue"."""

import numpy as np
from matplotlib.figure import Figure

from ...analytic.mg1 import Queue, value_generating_function
from ...envs import Exponential
from .reproduction import Reproduction, Row, reproduction


@reproduction("batch-arrivals-figure-3", "Hyytiä et al., Figure 3: an exponential cost and its value function")
def exponential_cost(effort: float) -> Reproduction:
    """Draw the cost 1 - exp(-su) and its value function in M/M/1, and tabulate the value beside the paper's (30)."""
    queue, s, u = Queue(0.5, Exponential(mean=1)), 1.0, np.linspace(0, 5, 51)
    values = value_generating_function(queue, s)(u)
    formula = (s * u + np.expm1(-s * u)) / (s / queue.rate + queue.service.laplace(s).real - 1)
    figure = Figure(figsize=(4.2, 3.1), layout="constrained")
    axes = figure.subplots()
    axes.plot(u, -np.expm1(-s * u), label="cost 1 - exp(-su)")
    axes.plot(u, values, label="v(u) - v(0)")
    axes.set(xlabel="backlog u")
    axes.legend()
    rows: list[Row] = [
        {"u": float(u[i]), "ours": float(values[i]), "equation (30)": float(formula[i])} for i in range(10, 51, 10)
    ]
    return Reproduction(rows, figure, "The settings are ours: M/M/1 at load 0.5, and s = 1.")
