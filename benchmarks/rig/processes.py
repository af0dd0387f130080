"""The proxies and their processes, which the rig shares with the tests."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.proxies import HOST, LOG, Proxy, listening

__all__ = ["HOST", "LOG", "Proxy", "listening"]
