"""Each example in a docstring runs, in an empty folder. Only the name that it documents needs no import."""

import ast
import doctest
from importlib import import_module

import pytest
from support.manual import ROOT, SOURCES


def documented(node, path=()):
    """Each class and function within a node, with the names that lead to it."""
    for child in node.body:
        if isinstance(child, ast.ClassDef | ast.FunctionDef):
            yield (*path, child.name), child
            yield from documented(child, (*path, child.name))


def examples():
    """They are found in the text, so that collecting them imports nothing."""
    for module, file in SOURCES.items():
        if ">>> " in (source := file.read_text("utf-8")):
            for path, node in documented(ast.parse(source)):
                if ">>> " in (text := ast.get_docstring(node) or ""):
                    yield pytest.param(module, path[0], text, node.body[0].lineno - 1, id=".".join(path))


EXAMPLES = list(examples())


@pytest.mark.parametrize(("module", "name", "text", "line"), EXAMPLES)
def test_an_example_prints_what_it_shows(module, name, text, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {name: getattr(import_module(module), name)}
    example = doctest.DocTestParser().get_doctest(text, names, name, str(SOURCES[module].relative_to(ROOT)), line)
    report = []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)


def test_the_main_functions_have_examples():
    main = {"load_scenario", "Scenario", "simulate", "make_policy", "solve", "DispatchEnv", "train", "advise"}
    assert main <= {example.id for example in EXAMPLES}
