"""Direct policy search over a scale-free correction to any warm start."""

from ...analytic.assumptions import READS_COUNTS
from ..learner import Learner
from .fleet_rule import load_rule
from .learning import SearchSettings, default_steps, learn

LEARNER = Learner("search", learn, load_rule, SearchSettings, default_steps, READS_COUNTS, resamples=True)

__all__ = ["LEARNER"]
