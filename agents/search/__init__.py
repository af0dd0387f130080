"""Direct policy search over a scale-free correction to any warm start."""

from ...analytic.assumptions import READS_COUNTS
from ..declaring import or_replicas
from ..learner import Learner
from .learning import SearchSettings, default_steps, learn, load_rule

LEARNER = Learner("search", learn, load_rule, SearchSettings, default_steps, or_replicas(READS_COUNTS), resamples=True)

__all__ = ["LEARNER"]
