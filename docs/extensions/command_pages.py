"""The directive `commands`: a section to each command, made from its parser."""

import re
from argparse import SUPPRESS, Action, ArgumentParser
from collections.abc import Iterator

from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from dispatchgym.experiments.cli.parsers import COMMANDS


def _plain(text: str) -> str:
    """Help is plain text, in which Markdown must find no markup."""
    return re.sub(r"([\\`*_<>|$\[\]])", r"\\\1", " ".join(text.replace("%%", "%").split()))


def _row(action: Action) -> str:
    value = "{" + ",".join(map(str, action.choices)) + "}" if action.choices else action.metavar or action.dest.upper()
    written = " ".join([", ".join(action.option_strings), "" if action.nargs == 0 else str(value)]).strip()
    meaning = (action.help or "") + (" (required)" if action.required and action.option_strings else "")
    if not meaning and action.default is not None:
        meaning = f"(default: {action.default})"
    return f"| `{written}` | {_plain(meaning)} |"


def _section(name: str) -> Iterator[str]:
    command, summary = ArgumentParser(add_help=False), COMMANDS[name].help
    COMMANDS[name].add_arguments(command)
    yield f"## dispatchgym {name}\n\n{_plain(summary[0].upper() + summary[1:])}. {_plain(command.description or '')}\n"
    if rows := [_row(action) for action in command._actions if action.help != SUPPRESS]:
        yield from ["| Argument | Meaning |", "|---|---|", *rows]
    yield f"\n{_plain(command.epilog or '')}\n"


class Commands(SphinxDirective):
    def run(self) -> list[Node]:
        self.env.note_reread()
        text = "\n".join(line for name in COMMANDS for line in _section(name))
        return self.parse_text_to_nodes(text, allow_section_headings=True)


def setup(app: Sphinx) -> None:
    app.add_directive("commands", Commands)
