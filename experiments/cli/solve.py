"""`dispatchgym solve`: a policy's cost without simulation."""

from argparse import Namespace

from ...analytic.accuracy import within_error
from ...envs import load_scenario
from ..solving import answer
from .output import progress_bar, show_json, show_table


def run(options: Namespace) -> None:
    """Print a policy's computed figures, as far as their error bounds allow.

    Args:
        options: The parsed command line, with `scenario`, `policy`, the backlogs `at` which to give values, and `json`.
    """
    scenario = load_scenario(options.scenario)
    with progress_bar("solving", None):
        found = answer(scenario, options.policy, options.at)
    if options.json:
        more = {"values": found.values, "slope": None, **found.details, "exact": found.exact, "note": found.note}
        show_json({"policy": options.policy, **found.means, **more})
        return
    shown = [(name, "-" if x is None else within_error(x, bound)) for name, x, bound in found.bounded]
    shown += [(name, str(x)) for name, x in found.details.items() if name not in ("error", "wait_error", "search")]
    show_table((options.policy, "exact" if found.exact else "computed"), shown)
    if found.note:
        print(found.note)
