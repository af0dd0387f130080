"""The commonest system, as facts for which the recursion is compiled again: two plain servers with a linear cost.

`TWO_BACKLOGS` keeps no jobs. `TWO_QUEUES` counts them, for rules that read only `View.count`.
"""

from ...compiler.facts import Items, Same, Shape
from ..state.plan import NONE
from ..view import UNLIMITED

_PAIR, _SEEN = Shape((2,)), Same("seen")
_PLAN = {"k": 2, "slowness": _PAIR, "costs": {"linear": True}}
_VIEW = {"k": 2, "first": NONE, "pending": 0, "batch_length": 1, "limit": Items((UNLIMITED,))}
_SYSTEM = {"general": False, "lazy": False, "sampler": {}, "weight": 1.0, "accrued": 0.0, "by_server": Shape((2, 2))}

TWO_BACKLOGS = _SYSTEM | {
    "plan": _PLAN | {"sees_sizes": True},
    "seen": _VIEW | {"backlog": _PAIR, "service": _PAIR, "count": Items((-1,))},
    "backlog": _SEEN,
    "tracks": False,
    "cramped": False,
}
TWO_QUEUES = _SYSTEM | {
    "plan": _PLAN,
    "seen": _VIEW | {"count": _PAIR, "service": _PAIR},
    "count": _SEEN,
    "backlog": _PAIR,
    "tracks": True,
    "held": _PAIR,
    "ring_end": _PAIR,
    "brought": _PAIR,
    "marks": Shape((2, None)),
}
