"""The compiled dynamics. Code outside `envs` uses only this door, the policy's `view`, and the `guards`.

| To | Use |
|---|---|
| Make a system | `SystemBuilder(scenario).start(seed, rule)`. Read only its `plan` and its view, `seen` |
| Run a rule | `Run(system, rule).advance(jobs)`, and then `totals`. Compiled code can take a `step` of its own |
| Copy a system | `copy_system`; in compiled code, a `Twin` |
| Put a job in | `step_to`, `put_jobs` and `resize_job` |
| Learn what became of each job | `start(..., records=True)`, `finish` and `job_records` |
| Judge a view by the truth | `true_backlog`, `true_service`, `true_weight` and `jobs_present` |
"""

from .running.builder import SystemBuilder as SystemBuilder
from .running.builder import draw_jobs_with as draw_jobs_with
from .running.copying import Twin as Twin
from .running.copying import copy_system as copy_system
from .running.copying import follow_trace as follow_trace
from .running.copying import make_twin as make_twin
from .running.placing import put_jobs as put_jobs
from .running.placing import resize_job as resize_job
from .running.runs import Run as Run
from .running.runs import finish as finish
from .running.runs import job_records as job_records
from .running.runs import jobs_present as jobs_present
from .running.starts import read_starts as read_starts
from .running.steps import arrange_new_batch as arrange_new_batch
from .running.steps import arrive as arrive
from .running.steps import dispatch as dispatch
from .running.steps import last_gap as last_gap
from .running.steps import pass_time as pass_time
from .running.steps import restart as restart
from .running.steps import standing_cost as standing_cost
from .running.steps import step as step
from .running.steps import step_to as step_to
from .running.steps import trace_place as trace_place
from .running.steps import true_backlog as true_backlog
from .running.steps import true_service as true_service
from .running.steps import true_weight as true_weight
from .state.accounts import Totals as Totals
from .state.accounts import clear_totals as clear_totals
from .state.accounts import totals as totals
from .state.plan import FCFS as FCFS
from .state.plan import LCFS as LCFS
from .state.plan import SHARED as SHARED
from .state.plan import SRPT as SRPT
from .state.plan import Plan as Plan
from .state.system import System as System
