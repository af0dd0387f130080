"""Any policy on a suite, beside the published results, which ship as data."""

from .board import Scoreboard
from .published import Published, load_published
from .scores import Score
from .suites import score_suite

__all__ = ["Published", "Score", "Scoreboard", "load_published", "score_suite"]
