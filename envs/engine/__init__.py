"""The compiled dynamics. Code outside `envs` uses only this door, the policy's `view`, and the `guards`.

| To | Use |
|---|---|
| Make a system | `SystemBuilder(scenario).start(seed, rule)`. Read only its `plan` and its view, `seen` |
| Run a rule | `Run(system, rule).advance(jobs)`, and then `totals`. Compiled code can take a `step` of its own |
| Give each dispatcher its copy of a rule | `Run` does. For a loop of your own, `for_dispatchers` |
| Copy a system | `copy_system`; in compiled code, a `Twin` |
| Put a job in | `step_to`, `put_jobs` and `resize_job` |
| Learn what became of each job | `start(..., records=True)`, `finish` and `job_records` |
| Judge a view by the truth | `true_backlog`, `true_service`, `true_weight` and `jobs_present` |
"""

from .dispatchers import copies_in, for_dispatchers
from .running.builder import SystemBuilder, draw_jobs_with
from .running.copying import Twin, copy_system, follow_trace, make_twin
from .running.placing import put_jobs, resize_job
from .running.runs import Run, finish, job_records, jobs_present
from .running.starts import read_starts
from .running.steps import (
    arrange_new_batch,
    arrive,
    dispatch,
    last_gap,
    last_server,
    pass_time,
    restart,
    standing_cost,
    step,
    step_to,
    trace_place,
    true_backlog,
    true_service,
    true_weight,
)
from .state.accounts import Totals, clear_totals, totals
from .state.plan import FCFS, LCFS, SHARED, SRPT, Plan
from .state.system import System
