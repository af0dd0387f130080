"""`dispatchgym list`: the built-in scenarios and the policies."""

from argparse import Namespace

from ...analytic.catalogue import catalogue
from ...envs import built_in_scenarios
from .output import show_json, show_table


def run(options: Namespace) -> None:
    """Print a table of the built-in scenarios, and one of the named policies with their options.

    Args:
        options: The parsed command line. With `json`, both are printed as one object.
    """
    scenarios, entries = built_in_scenarios(), catalogue().values()
    policies = {e.name: {"kind": e.kind, "summary": e.summary, "options": list(e.options)} for e in entries}
    if options.json:
        show_json({"scenarios": scenarios, "policies": policies})
        return
    show_table(("scenario", "what it is"), scenarios.items())
    show_table(
        ("policy", "kind", "rule", "options"), [(e.name, e.kind, e.summary, ", ".join(e.options)) for e in entries]
    )
