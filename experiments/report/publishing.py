"""All that an experiment writes: tables, a report and TensorBoard runs."""

from pathlib import Path

# matplotlib would import these at the first figure; `run` imports this module while its workers compute.
import matplotlib.backends.backend_pdf
import matplotlib.backends.backend_svg  # noqa: F401

from ...agents.charts.curve import EVENTS
from ..sweeps.experiment import Experiment
from .events import write_events
from .results import Finished, Row, leaderboard, tidy
from .summary import write_report
from .tables import write_tables


def publish(out: Path, experiment: Experiment, finished: Finished) -> tuple[list[Row], list[Row]]:
    """Write the tables, the report and TensorBoard's runs. Returns a row to each cell, and the leaderboard."""
    rows = tidy(finished, experiment.baseline)
    board = leaderboard(rows, finished, experiment.baseline)
    facts = {"experiment": experiment.model_dump(mode="json"), "reference": experiment.baseline, "leaderboard": board}
    write_tables(out, "results", "experiment", rows, **facts, scenarios={c.place: c.scenario for c, _ in finished})
    write_report(out, experiment, rows, finished, board)
    write_events(out / EVENTS, experiment, finished, rows)
    return rows, board
