"""The rules for docstrings. Run this file, with paths or without, to print what is missing.

The API is every name in an `__all__`, every name that the manual or an example imports, every policy's builder, the
names in `ALSO_API`, and the public members of those classes. Its docstrings are in Google's style, and describe each
argument, each field and the result. Every other public class, function and method has a docstring of some kind.
"""

import ast
import re
import sys
from functools import cache
from importlib.util import resolve_name

import pytest
from support.manual import ROOT, SOURCES

# What the manual names in its prose, and what the API returns or inherits from.
ALSO_API = [
    "agents.sb3_training.vec_env.DispatchVecEnv",
    "analytic.mg1.smooth.approximate_smooth",
    "analytic.policy.require_seen",
    "analytic.round_robin.queue.Curves",
    "envs.engine.view.job_fee",
    "envs.scenario.features.Assumptions",
    "envs.settings.Model",
    "experiments.advising.findings.Findings",
    "experiments.advising.findings.ServerFacts",
    "experiments.advising.findings.Standing",
    "experiments.advising.intervals.Estimate",
    "experiments.decisions.decision_grid",
    "experiments.records.Results",
    "experiments.suite.suite",
]


@cache
def tree(module):
    return ast.parse(SOURCES[module].read_text("utf-8"))


def definition(module, name):
    """The module and the node of a class or function, through any imports; None for anything else."""
    if module not in SOURCES:
        return None
    package = module if SOURCES[module].name == "__init__.py" else module.rpartition(".")[0]
    for node in reversed(tree(module).body):  # a function follows its overloads
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == name:
            return module, node
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    return definition(resolve_name("." * node.level + (node.module or ""), package), alias.name)
    return None


def decorators(node):
    return {ast.unparse(each).partition("(")[0].rpartition(".")[2] for each in node.decorator_list}


@cache
def api():
    """The nodes of the classes and functions in the API."""
    names = [f"dispatchgym.{name}".rsplit(".", 1) for name in ALSO_API]
    for module in SOURCES:
        for node in tree(module).body:
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
                names += [(module, name) for name in ast.literal_eval(node.value)]
            elif isinstance(node, ast.FunctionDef) and "register" in decorators(node):
                names.append((module, node.name))
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *(ROOT / "examples").rglob("*.py")]:
        imports = re.findall(r"from (dispatchgym\S+) import (\([^)]*|[\w, ]+)", page.read_text("utf-8"))
        names += [(module, name) for module, listed in imports for name in re.findall(r"\w+", listed)]
    return {found[1] for module, name in names if (found := definition(module, name))}


def ancestors(module, node):
    """The classes of this project that a class inherits from."""
    for base in node.bases:
        if found := definition(module, ast.unparse(base).partition("[")[0]):
            yield found[1]
            yield from ancestors(*found)


def methods(node):
    functions = [each for each in node.body if isinstance(each, ast.FunctionDef)]
    return {each.name: each for each in functions if not decorators(each) & {"overload", "setter"}}


def parameters(function):
    args = function.args
    every = [*args.posonlyargs, *args.args, args.vararg, *args.kwonlyargs, args.kwarg]
    return [arg.arg for arg in every if arg and arg.arg not in ("self", "cls") and not arg.arg.startswith("_")]


def fields(node):
    annotated = [each for each in node.body if isinstance(each, ast.AnnAssign)]
    names = [each.target.id for each in annotated if "ClassVar" not in ast.unparse(each.annotation)]
    return [name for name in names if not name.startswith("_")]


def described(text):
    """The names that have an entry under Args or Attributes."""
    sections = "".join(re.findall(r"^(?:Args|Attributes):\n((?: .*\n|\n)+)", text + "\n", re.MULTILINE))
    return set(re.findall(r"^    \*{0,2}(\w+)(?: \(.*?\))?:\s+\S", sections, re.MULTILINE))


def lacks(node, in_api):
    """What a docstring leaves out. A property's first line gives its result."""
    if not (text := ast.get_docstring(node)):
        return ["a docstring"]
    if not in_api:
        return []
    if isinstance(node, ast.ClassDef):
        names = fields(node)
        if constructor := methods(node).get("__init__"):
            names += parameters(constructor)
            text += f"\n\n{ast.get_docstring(constructor) or ''}"
        return [name for name in names if name not in described(text)]
    missing = [name for name in parameters(node) if name not in described(text)]
    has_result = node.returns is not None and ast.unparse(node.returns) not in ("None", "NoReturn")
    is_property = decorators(node) & {"property", "cached_property"}
    result = re.match("(.+)", text) if is_property else re.search(r"^(?:Returns|Yields):\n +(.+)", text, re.MULTILINE)
    if has_result and not result:
        missing.append("its result")
    if result and ":" in re.sub(r":\w+:`.*?`", "", result[1]):  # Sphinx would show what comes before it as a type
        missing.append("a result with no colon in its first line")
    return missing


def faults(module):
    """A line for each public class, function or method whose docstring falls short."""
    public = []
    for node in tree(module).body:
        if not isinstance(node, ast.ClassDef | ast.FunctionDef) or "overload" in decorators(node):
            continue
        in_api = node in api()
        if in_api or not node.name.startswith("_"):
            public.append((node.name, node, in_api))
            if isinstance(node, ast.ClassDef):
                inherited = {name for base in ancestors(module, node) for name in methods(base)}
                for name, method in methods(node).items():
                    if name not in inherited and (not name.startswith("_") or (in_api and name == "__call__")):
                        public.append((f"{node.name}.{name}", method, in_api))
    path = SOURCES[module].relative_to(ROOT).as_posix()
    return [
        f"{path}:{node.lineno}: {name}{' (API)' * in_api} lacks {', '.join(missing)}"
        for name, node, in_api in public
        if (missing := lacks(node, in_api))
    ]


def test_every_public_name_is_documented():
    found = [fault for module in SOURCES for fault in faults(module)]
    assert not found, "\n".join(found)


def test_the_api_is_found_in_exports_the_manual_and_the_catalogue():
    assert {"Scenario", "load_results", "least_work"} <= {node.name for node in api()}
    assert all(definition(*f"dispatchgym.{name}".rsplit(".", 1)) for name in ALSO_API)


@pytest.mark.parametrize(
    ("source", "missing"),
    [
        ("def f(x) -> int: ...", ["a docstring"]),
        ("def f(x, *, y) -> int: 'Uses x: and y.'", ["x", "y", "its result"]),
        (r"def f(x, y) -> None: 'F.\n\nArgs:\n    x: One.\n\nRaises:\n    y: No.'", ["y"]),
        (r"def f(**x) -> int: 'F.\n\nArgs:\n    **x: One.\n\nReturns:\n    Two.'", []),
        (r"def f() -> int: 'F.\n\nReturns:\n    Two: a pair.'", ["a result with no colon in its first line"]),
        ("class C:\n 'C.'\n a: int\n _b: int\n def __init__(self, c): ...", ["a", "c"]),
    ],
)
def test_what_a_docstring_leaves_out_is_named(source, missing):
    assert lacks(ast.parse(source).body[0], in_api=True) == missing


if __name__ == "__main__":
    for module in SOURCES:
        for fault in faults(module):
            if fault.startswith(tuple(sys.argv[1:]) or ""):
                print(fault)
