"""The interface of a family of value functions, and the policy that is greedy for it."""

from typing import ClassVar, cast

import numpy as np

from ..envs.compiler.facts import Facts, Shape
from ..envs.compiler.structs import Floats, OwnFloats, Struct, virtual
from ..envs.engine.guards import mark_built_for, require_servers
from ..envs.engine.view import FromParts, Rule, View, lowest

WRAPAROUND = False


class ValueFunction(Struct):
    """The base class of value functions: what each state will cost later, if a basic policy makes all further choices.

    Subclass it as you would a `Rule`, and write both methods, which numba compiles. `greedy` turns it into a policy,
    which can then give features and warm starts. Values are relative, and in the scenario's units of cost.

    The environment charges, at each dispatch, all the cost that the decision makes certain: the job's own cost as if no
    more jobs came, its fee, the energy of a server that switches off, and under LCFS the delay to the jobs that it
    preempts. A state's value is therefore that of the *later* charges alone.

    At a shared or SRPT server a dispatch is charged only the fee and the service, and waiting accrues afterwards. So
    there the value also holds the waits that the jobs present have yet to pay for. At a full server the charge is the
    loss, and the value does not rise. Either way an admission cost is the charge plus the rise in the value.

    Poisson's equation ties these to the rewards. Let Q be the sum of the servers' values and the admission cost at the
    chosen server. If the basic policy chooses from the next job on, Q = E[the step's cost - `mean_cost` + the next Q].

    Attributes:
        mean_cost: The mean cost per job under the basic policy; infinite if there is no finite mean.
        needs_jobs: Set it to True if the methods read `count`, `held` or the lists of jobs. By default, this
            and the next say what the value functions in its fields need.
        walks_jobs: Set it to False if `count` and `held` are enough.
    """

    needs_jobs: ClassVar[bool] = cast(bool, FromParts("counts"))
    walks_jobs: ClassVar[bool] = cast(bool, FromParts("lists"))

    mean_cost: float

    @virtual
    def admission_costs(self, view: View, out: Floats) -> None:
        """Price the job in hand at every server.

        Args:
            view: The state, with the job.
            out: An array to fill. Item i becomes the charge for sending the job to server i, plus the rise in the
                state's value.
        """

    @virtual
    def server_values(self, view: View, out: Floats) -> None:
        """Value the state as it is, with no job in hand.

        Args:
            view: The state.
            out: An array to fill. Item i becomes server i's part of the value, which is 0 in an empty system.
        """


class Greedy(Rule):
    """One step of policy iteration: the server with the least admission cost."""

    inlined: ClassVar[Facts] = {"choose": None, "costs": Shape((2,))}

    values: ValueFunction
    costs: OwnFloats

    def choose(self, view: View) -> int:
        self.values.admission_costs(view, self.costs)
        return lowest(self.costs)


def greedy(values: ValueFunction, k: int) -> Greedy:
    """Take one step of policy iteration from a value function.

    Args:
        values: The value function of a basic policy.
        k: The number of servers.

    Returns:
        The rule that sends each job to the server with the least admission cost. Ties go to the lowest index.

    Raises:
        InputError: If `values` is known to be for another number of servers.
    """
    require_servers(values, k, "the greedy rule")
    rule = Greedy(values=values, costs=np.zeros(k))
    mark_built_for(rule, k)
    return rule
