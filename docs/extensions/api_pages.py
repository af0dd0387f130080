"""Writes the API reference into docs/reference/api/: every package's `__all__`, and all that the manual imports."""

import inspect
import pkgutil
import re
import typing
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from pydantic import BaseModel
from sphinx.application import Sphinx
from sphinx.util.typing import stringify_annotation

from dispatchgym.analytic.catalogue import catalogue

ROOT = Path(__file__).parents[2]
LAYERS = ["envs", "analytic", "agents", "experiments"]
Place = tuple[str, str]  # a module, and a name in it


def _exports(module: str) -> list[Place]:
    return [(module, name) for name in getattr(import_module(module), "__all__", [])]


def _exported() -> Iterator[Place]:
    for layer in LAYERS:
        for file in sorted((ROOT / layer).rglob("__init__.py")):
            yield from _exports(".".join(["dispatchgym", *file.parent.relative_to(ROOT).parts]))


def _taught() -> Iterator[Place]:
    """What the manual and the examples import, or name by its whole path."""
    for file in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("examples/*.py"))]:
        text = file.read_text("utf-8")
        for module, names in re.findall(r"^from (dispatchgym[\w.]+) import (\([^)]*\)|[\w, ]+)", text, re.M):
            yield from [(module, name) for name in re.findall(r"\w+", re.sub(r" as \w+", "", names))]
            yield from _exports(module)
        yield from re.findall(r"`(dispatchgym(?:\.\w+)+)\.(\w+)[`(]", text)
        for name, module in re.findall(r"`(\w+)(?:\([^`]*\))?`\s+(?:from|in)\s+`(dispatchgym[\w.]+)`", text):
            yield module, name


def public_names() -> dict[str, list[str]]:
    """Each module's names. What several modules offer stands once, under the shortest path that exports it."""
    places = [*sorted(_exported(), key=lambda place: place[0].count(".")), *_taught()]
    names, seen = defaultdict(list), set()
    for module, name in places:
        thing = pkgutil.resolve_name(f"{module}.{name}")
        if not inspect.ismodule(thing) and (name, id(thing)) not in seen:
            seen.add((name, id(thing)))
            names[module].append(name)
    return names


def _class_entry(name: str, kind: type, listed: set[str]) -> str:
    """A class points to a base that is described elsewhere, and shows what it inherits from the others."""
    if issubclass(kind, BaseModel):
        kind.model_rebuild()  # until then its signature is (**data)
    elsewhere = [b for b in kind.__mro__[1:] if b.__name__ in listed or not b.__module__.startswith("dispatchgym.")]
    options = ["members:", "special-members: __call__", f"inherited-members: {','.join(b.__name__ for b in elsewhere)}"]
    if set(kind.__bases__) <= set(elsewhere) - {object}:
        options.append("show-inheritance:")
    return f".. autoclass:: {name}\n" + "".join(f"   :{option}\n" for option in options)


def _entry(module: str, name: str, listed: set[str]) -> str:
    thing = getattr(import_module(module), name)
    if inspect.isclass(thing):
        return _class_entry(name, thing, listed)
    if inspect.isfunction(inspect.unwrap(thing)):
        return f".. autofunction:: {name}\n"
    if typing.get_origin(thing):
        meaning = f"A name for the type ``{stringify_annotation(thing, 'smart').replace('~', '')}``"
    else:
        meaning = f"Its value is {thing:,}" if isinstance(thing, int) else f"A ready-made ``{type(thing).__name__}``"
    return f".. py:data:: {name}\n\n   {meaning}.\n"


def _page(module: str, names: list[str], listed: set[str]) -> str:
    title = module.removeprefix("dispatchgym.")
    head = f"{title}\n{'=' * len(title)}\n\nImport these from ``{module}``.\n\n.. automodule:: {module}\n"
    return "\n".join([head, *(_entry(module, name, listed) for name in sorted(names, key=str.lower))])


def _policies_page() -> str:
    """A policy's options are the keyword arguments of its builder."""
    parts = ["Named policies\n==============\n", "Give an option to `make_policy`, or write `NAME:key=value`.\n"]
    for name, entry in sorted(catalogue().items()):
        parts.append(f"{name}\n{'-' * max(len(name), 4)}\n")
        for build in dict.fromkeys([entry.build, entry.on_replicas.build]):
            if build is not entry.build:
                parts.append("On replicas of a language model:\n")
            parts.append(f".. autofunction:: {build.__module__}.{build.__name__}\n   :no-index:\n")
    return "\n".join(parts)


def write_pages(app: Sphinx) -> None:
    folder = ROOT / "docs" / "reference" / "api"
    folder.mkdir(exist_ok=True)
    modules = public_names()
    listed = {name for names in modules.values() for name in names}
    pages = {folder / f"{module}.rst": _page(module, names, listed) for module, names in modules.items()}
    pages[folder / "policies.rst"] = _policies_page()
    for stale in set(folder.glob("*.rst")) - set(pages):
        stale.unlink()
    for file, text in pages.items():
        if not file.exists() or file.read_text("utf-8") != text:  # Sphinx reads again whatever was written
            file.write_text(text, "utf-8")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
