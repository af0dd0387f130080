"""An average-cost learner of the value just after a dispatch: the analytic value plus a correction."""

from ...envs.scenario.features import BLURRED, FIRST_RELEASE, FLEET
from ..learner import Learner
from .basis import BY_WORK, CURE, load_rule
from .learning import AfterstateSettings, default_steps, learn

_ASSUMES = (
    FIRST_RELEASE.handling("gaps", "limit", "slots", "ps")
    .approximating("spells")
    .without(*BLURRED, *FLEET, why="the learner afterstate needs to know the state after a dispatch", cure=CURE)
    .without("llm", why="the learner afterstate needs to know each server's work", cure="use auto, search or ppo")
    .without("srpt", why=BY_WORK, cure=CURE)
)
LEARNER = Learner("afterstate", learn, load_rule, AfterstateSettings, default_steps, assumes=_ASSUMES)

__all__ = ["LEARNER"]
