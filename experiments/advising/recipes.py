"""What nginx, HAProxy and Envoy can be set to do exactly as a policy here does, and the block that sets each so.

Settings that look alike often differ, and one that no policy here matches is left out:

- Envoy ignores `FULL_SCAN` if the weights differ, and its weighted round robin has another order than nginx's.
- With unequal weights, HAProxy's `leastconn` ranks the servers in another way than nginx's `least_conn`.
- With unequal weights, nginx's `random two` and HAProxy's `random` draw by weight, which no policy here does.
- Only HAProxy holds jobs: the free nginx answers 502 past `max_conns`, and Envoy picks the server before a job waits.
  HAProxy's `random` holds a job when the server that it drew is full, even if another has room.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

from ...envs import InputError

PROXIES = {"nginx": "nginx", "haproxy": "HAProxy", "envoy": "Envoy"}
SERVER_LINES = "# your server lines, as they are"

_HAPROXY_MOST_WEIGHT = 256
_RING_WEIGHT = 100  # HAProxy draws from a hash ring with 16 points to a unit of weight, which is uneven at weight 1
_MOST_WEIGHT = 100
_WEIGHT_ERROR = 0.1  # of the ratio of two weights; speeds are fitted to about 5% each
_LONGEST_NAME = 120


class _Method(NamedTuple):
    """A rule in words, and the lines that select it in each proxy that has it."""

    meaning: str
    lines: dict[str, str]
    can_hold: bool = False


_NGINX_DEFAULT = "# no least_conn, random or hash line: round robin is the default"
_FULL_SCAN = """load_balancing_policy:
  policies:
  - typed_extension_config:
      name: envoy.load_balancing_policies.least_request
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.load_balancing_policies.least_request.v3.LeastRequest
        selection_method: FULL_SCAN"""

# By policy. Of two that do alike, the earlier is advised.
_EQUAL = {
    "least-conn": _Method(
        "send each job to the server that has the fewest",
        {"nginx": "least_conn;", "haproxy": "balance leastconn", "envoy": _FULL_SCAN},
        can_hold=True,
    ),
    "least-request": _Method(
        "draw a server at random twice, and send the job to the one that has fewer",
        {"haproxy": "balance random(2)", "envoy": "lb_policy: LEAST_REQUEST"},
    ),
    "jsq-d": _Method(
        "draw two different servers at random, and send the job to the one that has fewer",
        {"nginx": "random two least_conn;"},
    ),
    "rr": _Method(
        "round robin, which gives the servers a job each in turn",
        {"nginx": _NGINX_DEFAULT, "haproxy": "balance roundrobin", "envoy": "lb_policy: ROUND_ROBIN"},
        can_hold=True,
    ),
    "rnd": _Method(
        "send each job to a server drawn at random",
        {"nginx": "random;", "haproxy": "balance random(1)", "envoy": "lb_policy: RANDOM"},
    ),
}
_WEIGHTED = {
    "least-conn": _Method("send each job to the server that has the fewest for its weight", {"nginx": "least_conn;"}),
    "least-conn:like=haproxy": _Method(
        "send each job to an idle server, or else to the one that would then have the fewest for its weight",
        {"haproxy": "balance leastconn"},
        can_hold=True,
    ),
    "least-request": _Method(
        "give the servers turns by their weights, and put off the turn of one that has jobs",
        {"envoy": "lb_policy: LEAST_REQUEST"},
    ),
    "wrr": _Method(
        "weighted round robin, which gives the servers turns by their weights",
        {"nginx": _NGINX_DEFAULT, "haproxy": "balance roundrobin"},
        can_hold=True,
    ),
    "least-request:bias=0": _Method(
        "Envoy's weighted round robin, which gives the servers turns by their weights",
        {"envoy": "lb_policy: ROUND_ROBIN"},
    ),
}
_WITHOUT_WEIGHTS = {"wrr": "rr", "least-request:bias=0": "rr", "least-conn:like=haproxy": "least-conn"}


@dataclass(frozen=True)
class Setting:
    """All that a proxy is told about balancing.

    Attributes:
        policy: A policy's name, and any options but its weights.
        weights: A whole number for each server, in the scenario's order. They are kept in their lowest terms.
        hold: The jobs that a server may have from one proxy before that proxy holds the rest; None for no limit.
    """

    policy: str
    weights: tuple[int, ...]
    hold: int | None = None

    def __post_init__(self) -> None:
        if not len(self.weights) or not all(_is_count(weight) for weight in self.weights):
            raise InputError(f"a proxy's weights are whole numbers from 1, one to a server; got {self.weights}")
        if self.hold is not None and not _is_count(self.hold):
            raise InputError(f"a proxy's hold is a whole number from 1; got {self.hold}")
        weights = [int(weight) for weight in self.weights]
        unit = math.gcd(*weights)
        object.__setattr__(self, "weights", tuple(weight // unit for weight in weights))
        object.__setattr__(self, "hold", self.hold and int(self.hold))
        if not self.weighted:
            object.__setattr__(self, "policy", _WITHOUT_WEIGHTS.get(self.policy, self.policy))

    @property
    def weighted(self) -> bool:
        """Whether the weights differ."""
        return max(self.weights) > 1

    @property
    def spec(self) -> str:
        """The policy as `bench --policy` takes it. It spells the weights out, as a proxy does not know the speeds."""
        name, _, options = self.policy.partition(":")
        if name in ("wrr", "least-conn", "least-request"):
            return f"{name}:{options}{',' if options else ''}weights={'/'.join(map(str, self.weights))}"
        if self.policy == "rnd" and len(self.weights) > 1:
            total = sum(self.weights)
            return f"rnd:split={'/'.join(f'{weight / total:.12g}' for weight in self.weights[:-1])}"
        return self.policy

    @property
    def proxies(self) -> tuple[str, ...]:
        """The keys of the proxies that can do just this."""
        if (method := self._method) is None:
            return ()
        able = set(method.lines)
        if self.hold is not None:
            able &= {"haproxy"} if method.can_hold else set()
        if max(self.weights) > _HAPROXY_MOST_WEIGHT:
            able.discard("haproxy")
        return tuple(proxy for proxy in PROXIES if proxy in able)

    @property
    def meaning(self) -> str:
        """The rule in words, with the hold."""
        rule = self._method.meaning if self._method else self.policy
        return rule if self.hold is None else f"{rule}, and hold jobs at the proxy while every server has {self.hold}"

    @property
    def _method(self) -> _Method | None:
        return (_WEIGHTED if self.weighted else _EQUAL).get(self.policy)


def _is_count(number: float) -> bool:
    return number >= 1 and float(number).is_integer()


def settings(
    weightings: Iterable[Sequence[int]], holds: Iterable[int | None] = (None,), proxy: str | None = None
) -> list[Setting]:
    """Every setting with these weights and holds that `proxy`, or else some proxy, can do. The simplest come first."""
    weightings = list(weightings)
    every = dict.fromkeys(
        Setting(policy, tuple(weights), hold)
        for hold in holds
        for weights in weightings
        for policy in _EQUAL | _WEIGHTED
    )
    possible = [setting for setting in every if _able(setting, proxy)]
    return sorted(possible, key=lambda setting: (setting.hold is not None, setting.weighted))


def round_robin(weights: Sequence[int], hold: int | None = None, proxy: str | None = None) -> Setting:
    """What a proxy does with these weights if it is told no policy."""
    return Setting("least-request:bias=0" if proxy == "envoy" else "wrr", tuple(weights), hold)


def whole_weights(capacities: ArrayLike) -> tuple[int, ...]:
    """The smallest whole weights whose ratios are within 10% of the capacities', or else the nearest up to 100."""
    shares = np.asarray(capacities, float)
    if not shares.size or not np.all(np.isfinite(shares) & (shares > 0)):
        raise InputError(f"weights need a positive capacity for each server; got {shares.tolist()}")
    for most in range(1, _MOST_WEIGHT + 1):
        weights = np.maximum(np.rint(most * shares / shares.max()), 1)
        errors = weights / shares
        if errors.max() <= (1 + _WEIGHT_ERROR) * errors.min():
            break
    return tuple(map(int, weights))


def new_weights(
    setting: Setting, names: Sequence[str], today: Setting | None = None, proxy: str | None = None
) -> dict[str, int] | None:
    """The weight to write on each server's line, by its name; None if they stay. Without `today` they are now equal."""
    if len(names) != len(setting.weights):
        raise InputError(f"there are {len(names)} servers, and {len(setting.weights)} weights")
    if setting == today:
        return None
    if "haproxy" in _able(setting, proxy) and _draws(setting, "haproxy"):
        return dict.fromkeys(names, _RING_WEIGHT)
    if setting.weights == (today.weights if today else (1,) * len(names)):
        return None
    return dict(zip(names, setting.weights, strict=True))


def recipes(
    setting: Setting, names: Sequence[str], today: Setting | None = None, proxy: str | None = None
) -> dict[str, str]:
    """The block to paste, for `proxy` or else for each proxy that can do the setting. Empty if that is `today`."""
    able, weights = _able(setting, proxy), new_weights(setting, names, today, proxy)
    if setting == today:
        return {}
    blocks = {
        "nginx": lambda: _nginx(setting, weights),
        "haproxy": lambda: _haproxy(setting, weights, today),
        "envoy": lambda: _envoy(setting, weights),
    }
    return {key: blocks[key]() for key in able}


def _able(setting: Setting, proxy: str | None) -> list[str]:
    if proxy is not None and proxy not in PROXIES:
        raise InputError(f"no recipes are known for the proxy {proxy!r}; choose from {', '.join(PROXIES)}")
    return [key for key in setting.proxies if proxy in (None, key)]


def _policy_line(setting: Setting, proxy: str) -> str:
    assert setting._method is not None
    return setting._method.lines[proxy]


def _draws(setting: Setting, proxy: str) -> bool:
    return "random" in _policy_line(setting, proxy).partition("#")[0]


def _nginx(setting: Setting, weights: dict[str, int] | None) -> str:
    kilobytes = max(256, 4 * len(setting.weights))  # a server takes up to 2 kB there, with its TLS session
    lines = [f"zone app {kilobytes}k;  # so that all workers share one view of the servers"]
    lines.append(_policy_line(setting, "nginx"))
    if _draws(setting, "nginx"):
        lines.append("# take out any server marked backup: with one, this does not load")
    lines += [*_weight_notes(weights, "weight="), SERVER_LINES]
    return "\n    ".join(["upstream app {", *lines]) + "\n}"


def _haproxy(setting: Setting, weights: dict[str, int] | None, today: Setting | None) -> str:
    lines = [_policy_line(setting, "haproxy")]
    if _draws(setting, "haproxy"):
        lines.append(f"default-server weight {_RING_WEIGHT}  # at low weights the draws are uneven")
    if setting.hold is not None:
        lines.append(f"default-server maxconn {setting.hold}  # further requests wait here for a server with room")
        lines.append("timeout queue 60s  # how long they may wait; if unset, only as long as timeout connect")
    if today is not None and today.hold not in (None, setting.hold):
        lines.append("# take today's maxconn off the server lines, and off any other default-server line")
    return "\n    ".join(["backend app", *lines, *_weight_notes(weights, "weight "), SERVER_LINES])


def _envoy(setting: Setting, weights: dict[str, int] | None) -> str:
    lines = ["# in your cluster, in place of its present policy", _policy_line(setting, "envoy")]
    if not setting.weighted and setting.policy.startswith("least"):
        lines.append("# the endpoints' weights must be equal, or Envoy runs another rule")
    return "\n".join([*lines, *_weight_notes(weights, "load_balancing_weight: "), SERVER_LINES])


def _weight_notes(weights: dict[str, int] | None, key: str) -> list[str]:
    """Comments that say what to write on the server lines, which the block does not have."""
    if weights is None:
        return []
    if len(set(weights.values())) == 1:
        return [f"# set {key}{max(weights.values())} on every server"]
    return [f"# set {key}{weight} on {_harmless(name)}" for name, weight in weights.items()]


def _harmless(name: str) -> str:
    """A name from a log, with no character that could end a comment or start anything, and short enough for a line."""
    text = quote(name, safe=":/[]@", errors="backslashreplace")
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME // 2]}...{text[-_LONGEST_NAME // 2 :]}"
