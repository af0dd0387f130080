"""What is run: the command line, comparisons, training, sweeps and reports."""

import sys
from importlib.machinery import ModuleSpec


class _LastFinder:
    """Asks envs/moved.py for a module that no one else found. To import that at once would make --help wait."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if not name.startswith(f"{__name__}."):
            return None
        from ..envs.moved import OldPaths

        return OldPaths().find_spec(name, None)


sys.meta_path.append(_LastFinder())
