"""The recipes, in the real proxies. A test is skipped if its proxy is not installed."""

import select
import socket
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from support.proxies import HOST, INSTALL, SERVER_LINES, Proxy, listening, program

from dispatchgym.analytic.dispatcher import Dispatcher
from dispatchgym.envs import InputError
from dispatchgym.experiments.advising.recipes import (
    PROXIES,
    Setting,
    new_weights,
    recipes,
    round_robin,
    settings,
    whole_weights,
)

NAMES = ["web1", "web2"]
# Unequal, so that a policy which took its weights from the speeds would show.
TWO = {"arrivals": {"load": 0.2}, "jobs": {"size": {"dist": "exponential", "mean": 1}}, "servers": [{}, {"speed": 3}]}
HOSTILE = [
    "a\n}\nbroken {",
    "a\rb\x00\x85\u2028: [",
    f"x {SERVER_LINES}",
    "\"'${HOME}\\",
    "\udcff" + "é" * 5000,
]


def needs(proxy):
    return pytest.mark.skipif(not program(proxy), reason=f"{proxy} is not installed; try `{INSTALL[proxy]}`")


def in_each_proxy(some):
    return [
        pytest.param(proxy, setting, marks=needs(proxy), id=f"{proxy}-{setting.spec}-{setting.hold}")
        for setting in some
        for proxy in setting.proxies
    ]


EACH_PROXY = [pytest.param(proxy, marks=needs(proxy)) for proxy in PROXIES]


def pasted(proxy, setting, names=NAMES, today=None):
    weights = new_weights(setting, names, today)
    return Proxy(proxy, recipes(setting, names, today)[proxy], weights and tuple(weights.values()))


@pytest.mark.parametrize(("proxy", "setting"), in_each_proxy(settings([(1, 1), (256, 3)], [None, 2])))
def test_every_recipe_passes_the_proxys_own_check(proxy, setting, tmp_path):
    today = Setting("rr", (2, 1), hold=7)  # so that the recipe has all its comments
    configured = pasted(proxy, setting, today=today)
    assert [line.strip() for line in configured.recipe.splitlines()].count(SERVER_LINES) == 1
    assert configured.complaints(2, tmp_path) == ""


@pytest.mark.parametrize("proxy", EACH_PROXY)
def test_the_check_refuses_a_policy_that_does_not_exist(proxy, tmp_path):
    line = {"nginx": "fewest;", "haproxy": "balance fewest", "envoy": "lb_policy: FEWEST"}[proxy]
    assert "exit status 1" in Proxy(proxy, line).complaints(2, tmp_path)


@pytest.mark.parametrize("proxy", EACH_PROXY)
def test_names_from_a_log_stay_inside_their_comments(proxy, tmp_path):
    setting, plain = round_robin((1, 2, 3, 4, 5), proxy=proxy), list("abcde")
    hostile, harmless = (pasted(proxy, setting, names) for names in (HOSTILE, plain))
    for line, expected in zip(hostile.recipe.splitlines(), harmless.recipe.splitlines(), strict=True):
        assert line == expected or (line.lstrip().startswith("# set ") and line.isascii() and len(line) < 200)
    assert hostile.recipe.count(SERVER_LINES) == 1
    assert hostile.complaints(5, tmp_path) == ""


@needs("nginx")
@pytest.mark.parametrize("setting", settings([(1, 1), (2, 1)], proxy="nginx"), ids=lambda setting: setting.spec)
def test_a_recipe_speaks_of_backup_lines_if_nginx_refuses_them(setting, tmp_path):
    recipe = recipes(setting, NAMES)["nginx"]
    with_backup = recipe.replace(SERVER_LINES, f"server {HOST}:8009 backup;\n{SERVER_LINES}")
    assert ("backup" in Proxy("nginx", with_backup).complaints(2, tmp_path)) == ("backup" in recipe)


@needs("nginx")
def test_nginxs_zone_has_room_for_a_large_fleet(tmp_path):
    names = [f"web{number}" for number in range(3000)]
    assert pasted("nginx", Setting("least-conn", (1,) * 3000), names).complaints(3000, tmp_path) == ""


@contextmanager
def in_front_of_two(proxy, home):
    """A function that sends a request, and returns the server that got it; None if none did in `patience` seconds.

    The servers in `answering` answer at once, and the others never.
    """
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(2)]
        backends = [server.getsockname()[1] for server in servers]

        def send(answering=(), patience=30):
            client = stack.enter_context(socket.create_connection((HOST, port), 30))
            client.sendall(b"GET / HTTP/1.1\r\nHost: test\r\n\r\n")
            if not (ready := select.select(servers, [], [], patience)[0]):
                return None
            server, upstream = servers.index(ready[0]), stack.enter_context(ready[0].accept()[0])
            upstream.recv(4096)
            if server in answering:
                upstream.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
                client.recv(4096)
                client.close()
                upstream.close()
            return server

        with listening(lambda port: proxy(port, backends, home), home, 60) as port:
            yield send


def modelled(setting, jobs, answering=()):
    """The policy's choices, where the servers in `answering` answer at once, and the others never."""
    dispatch, counts, choices = Dispatcher(setting.spec, TWO | {"observe": "counts"}), [0, 0], []
    for _ in range(jobs):
        choices.append(dispatch(counts=counts))
        counts[choices[-1]] += choices[-1] not in answering
    return choices


@pytest.mark.parametrize(("proxy", "setting"), in_each_proxy(settings([(1, 1), (7, 3)])))
def test_a_stuck_server_gets_the_share_that_the_model_gives_it(proxy, setting, tmp_path):
    jobs = 300
    with in_front_of_two(pasted(proxy, setting), tmp_path) as send:
        stuck = [send(answering=[1]) for _ in range(jobs)].count(0)
    if setting.policy in ("rnd", "least-request") and not setting.weighted:
        # A proxy's draws cannot be seeded, so this allows five standard deviations.
        share = modelled(setting, 10 * jobs, answering=[1]).count(0) / (10 * jobs)
        assert stuck == pytest.approx(jobs * share, abs=5 * np.sqrt(jobs * share * (1 - share)))
    else:
        assert stuck == pytest.approx(modelled(setting, jobs, answering=[1]).count(0), abs=2)


@pytest.mark.parametrize(("proxy", "setting"), in_each_proxy(s for s in settings([(7, 3)]) if "conn" in s.policy))
def test_weighted_least_connections_fills_the_servers_in_the_models_order(proxy, setting, tmp_path):
    with in_front_of_two(pasted(proxy, setting), tmp_path) as send:
        choices = [send() for _ in range(8)]
    assert sorted(choices[:2]) == [0, 1]
    assert choices[2:] == modelled(setting, 8)[2:]


@pytest.mark.parametrize(("proxy", "setting"), in_each_proxy(settings([(1, 1), (7, 3)], [2])))
def test_a_job_is_held_only_when_every_server_is_full(proxy, setting, tmp_path):
    with in_front_of_two(pasted(proxy, setting), tmp_path) as send:
        assert sorted(send() for _ in range(4)) == [0, 0, 1, 1]
        assert send(patience=0.1) is None


def test_what_a_proxy_would_run_in_another_way_is_not_offered():
    assert Setting("least-conn", (2, 1)).proxies == ("nginx",)
    assert Setting("least-conn", (2, 2), hold=1).proxies == ("haproxy",)
    assert Setting("wrr", (257, 1)).proxies == ("nginx",)
    for setting in Setting("jsq-d", (2, 1)), Setting("least-request", (1, 1), hold=1), Setting("lwl", (1, 1)):
        assert recipes(setting, NAMES) == {}
    assert {setting.hold for setting in settings([(1, 1)], [None, 1], "nginx")} == {None}


def test_weights_are_given_only_where_the_server_lines_must_change():
    fewest, today = Setting("least-conn", (1, 1)), round_robin((4, 2), proxy="envoy")
    assert new_weights(fewest, NAMES) is None
    assert new_weights(Setting("least-request", (2, 1)), NAMES, today) is None
    assert new_weights(fewest, NAMES, today) == {"web1": 1, "web2": 1}
    assert new_weights(Setting("least-request", (1, 1)), NAMES, proxy="haproxy") == {"web1": 100, "web2": 100}
    assert new_weights(Setting("least-request", (1, 1)), NAMES, proxy="envoy") is None


def test_todays_setting_needs_no_recipe():
    assert recipes(Setting("rr", (1, 1)), NAMES, today=round_robin((5, 5))) == {}


def test_whole_weights_follow_the_capacities_but_not_their_noise():
    assert whole_weights([1.03, 1, 0.97]) == (1, 1, 1)
    assert whole_weights([2.05, 1.95, 1, 1.04]) == (2, 2, 1, 1)
    assert whole_weights([1e6, 1]) == (100, 1)
    for capacities in np.random.default_rng(0).uniform(1, 10, (50, 6)):
        errors = whole_weights(capacities) / capacities
        assert errors.max() / errors.min() <= 1.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Setting("rr", (1, 0)), "whole numbers"),
        (lambda: Setting("rr", (1, 1.5)), "whole numbers"),
        (lambda: Setting("rr", (1, 1), hold=0), "hold"),
        (lambda: settings([(1, 1)], proxy="caddy"), "nginx, haproxy, envoy"),
        (lambda: recipes(Setting("rr", (1, 1, 1)), NAMES), "2 servers, and 3 weights"),
        (lambda: whole_weights([1, float("nan")]), "positive capacity"),
    ],
)
def test_bad_settings_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
