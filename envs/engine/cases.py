"""The commonest systems, as facts for which the dynamics are compiled again: two servers, with a linear cost.

`TWO_BACKLOGS` keeps no jobs. `TWO_QUEUES` and `SHARED_SERVERS` do, and serve rules that read only `View.count`.
"""

from ..compiler.facts import Items, Same, Shape
from .extended import ExtendedSystem
from .state import LAST_LISTED, NONE, SEEN_HELD, SHARED, SIZE_LAW, UNLIMITED
from .view import SIZE

_PAIR, _SEEN, _EMPTY, _ZEROS, _NONES = Shape((2,)), Same("seen"), Shape((0, None)), Items((0,)), Items((NONE,))

# Single jobs that differ only in size, at servers that are always on, have no limit, and are seen as they are.
_PLAN = {
    "lcfs": _ZEROS,
    "waking_power": _ZEROS,
    "limit": Items((UNLIMITED,)),
    "refresh": 0.0,
    "remembers": False,
    "estimated": False,
    "spell_law": Shape((0,)),
    "column": Items((SIZE,)),
    "first_column": _NONES,
    "setup_column": _NONES,
    "column_law": Items((SIZE_LAW, NONE)),
    "stage_column": _NONES,
    "batch_law": NONE,
    "estimate_law": NONE,
    "slowdown": False,
    "trace": Shape((0, 2)),
    "slots_per_job": 1,
    "k": 2,
    "sees_phases": False,
    "slowness": _PAIR,
    "costs": {"linear": True},
}
_VIEW = {
    "first": NONE,
    "pending": 0,
    "batch_length": 1,
    "limit": _PLAN["limit"],
    "batch": Shape((1, 2)),
    "order": _ZEROS,
}
_SYSTEM = {
    "sampler": {},
    "weight": 1.0,
    "jobs": Shape((1, 2)),
    "waking": _ZEROS,
    "log": _EMPTY,
    "logged": 0,
    "phase": _ZEROS,
    "by_server": Shape((2, 2)),
}
_TWO = _PLAN | {"plain": True}

TWO_BACKLOGS = _SYSTEM | {
    "plan": _TWO | {"sees_sizes": True},
    "seen": _VIEW | {"k": 2, "backlog": _PAIR, "service": _PAIR, "count": Items((-1,))},
    "backlog": _SEEN,
    "service": _SEEN,
    "tracks": False,
    "counts_only": False,
}
TWO_QUEUES = _SYSTEM | {
    "plan": _TWO,
    "seen": _VIEW | {"k": 2, "count": _PAIR},
    "count": _SEEN,
    "backlog": _PAIR,
    "service": _PAIR,
    "tracks": True,
    "counts_only": True,
    "held": _PAIR,
    "bottom": _PAIR,
    "brought": _PAIR,
    "slots": Shape((None, 4)),
}
SHARED_SERVERS = (
    _SYSTEM
    | {
        "plan": _PLAN | {"plain": False, "discipline": Items((SHARED,))},
        "seen": _VIEW | {"k": 2, "slots": _EMPTY, "count": _PAIR},
        "count": _SEEN,
        "service": _PAIR,
        "backlog": _PAIR,
        "row": 0,
        "tracks": True,
        "counts_only": False,
        "held": _PAIR,
        "top": _PAIR,
        "bottom": _PAIR,
        "slots": Shape((None, 4)),
        "links": Shape((None, 5)),
        "clocks": Shape((None, SEEN_HELD + 1)),
        "counters": Shape((None, LAST_LISTED + 1)),
    }
    | dict.fromkeys(("dispatch_any", "arrive_any", "serve", "show"), ExtendedSystem)
)
