# %% [markdown]
# # A cost of your own, and its value function
#
# Say that a job may wait two time units for nothing, and then pays for each further one. We compute what that
# costs in one queue, draw the queue's value function, and dispatch by it.

# %%
import matplotlib.pyplot as plt
import numba
import numpy as np

from dispatchgym.analytic import make_policy, solve
from dispatchgym.envs import Cost, load_scenario, simulate


@numba.njit  # optional, but the simulator calls the cost for every job
def lateness(wait):
    return max(wait - 2.0, 0.0)


scenario = load_scenario("two-servers").replace(cost=Cost(function=lateness))

# %% [markdown]
# Under a random split, `rnd`, each server is an M/M/1 queue at load 0.8. Its mean cost needs no simulation. By hand
# it is $4 e^{-0.4} = 2.681$.

# %%
split = solve("rnd", scenario)
print(f"Under a random split, a job costs {split.cost:.3f}")

# %% [markdown]
# The value function $v(u) - v(0)$ is how much more all later jobs will pay, in all, because the queue now holds $u$
# of work and is not empty. Beside it we draw the one for the plain wait.

# %%
backlogs = np.linspace(0, 6, 61)
figure, axes = plt.subplots(layout="constrained")
axes.plot(backlogs, solve("rnd", "two-servers").value(backlogs), "--", label="a job pays its wait")
axes.plot(backlogs, split.value(backlogs), label="a job pays its lateness")
axes.set(xlabel="backlog u", ylabel="v(u) - v(0)")
axes.legend()
figure.savefig("value_function.png")
print("The value function is drawn in value_function.png")

# %% [markdown]
# The policy `fpi` sends each job where its own cost plus the rise in $v$ is least. We compare it with the split that
# it improves, and with least work left, on the same jobs. With two equal servers it would act as least work left
# does, so we take one fast and three slow ones.

# %%
unequal = load_scenario("unequal-speeds").replace(cost=scenario.cost)
results = {name: simulate(unequal, make_policy(name, unequal), jobs=50_000) for name in ("rnd", "lwl", "fpi")}
for name, result in results.items():
    print(f"{name}: {result.cost:.3f} ± {result.ci95:.3f} per job")
