"""Write a dispatching rule of your own, tune it, and compare it with the built-in policies on the same jobs.

The idea: keep one queue short for the short jobs, by sending the long jobs to the other.
"""

import numpy as np

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Rule, View, simulate


class SpareTheShortQueue(Rule):
    """A rule is compiled, so it runs as fast as a built-in one. Its settings are annotated fields."""

    threshold: float

    def choose(self, view: View) -> int:
        shortest = np.argmin(view.backlog)
        if view.backlog[shortest] + view.service[shortest] <= self.threshold:
            return shortest
        # The job would make the short queue long, so it goes to the longest, unless that is far behind already.
        longest = np.argmax(view.backlog)
        return longest if view.backlog[longest] < 3 * view.backlog[shortest] + self.threshold else shortest


def main(scenario="two-servers", jobs=200_000):
    # Tune on one seed, and score on another: the jobs that picked the threshold would flatter it.
    rules = [SpareTheShortQueue(threshold=threshold) for threshold in (2.0, 4.0, 6.0, 8.0, 12.0)]
    best = min(rules, key=lambda rule: simulate(scenario, rule, jobs=jobs, seed=1).cost)
    mine = simulate(scenario, best, jobs=jobs, seed=2)
    print(f"With a threshold of {best.threshold:g}, a job costs {mine.cost:.3f} ± {mine.ci95:.3f}")

    ratios = {}
    for name in ("jsq", "lwl", "fpi"):
        ratios[name] = ratio = mine.ratio_to(simulate(scenario, make_policy(name, scenario), jobs=jobs, seed=2))
        print(f"That is {ratio.value:.3f} ± {ratio.ci95:.3f} times the cost of {name}")
    return ratios


if __name__ == "__main__":
    main()
