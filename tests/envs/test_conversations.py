"""The generator's defaults against figures that were measured on Mooncake's conversation trace, of 12,031 requests."""

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Conversations, load_scenario, simulate
from dispatchgym.envs.distributions.conversations import BLOCK, CONVERSATION, PROMPT, fill_prompts

REQUESTS = 12_031


def mooncake():
    chat = load_scenario("llm-chat")
    return chat.replace(jobs=chat.jobs.replace(conversations=Conversations())).with_load(0.8)


def figures(rows):
    """A turn hits the full blocks of the one before, and a first prompt the one block that all share."""
    order = np.argsort(rows[:, CONVERSATION], kind="stable")
    prompts, follows = rows[order, PROMPT], np.diff(rows[order, CONVERSATION]) == 0
    hits = BLOCK * ((prompts[:-1][follows] // BLOCK).sum() + (~follows).sum())
    lengths = prompts.mean(), prompts.std(), *np.percentile(prompts, [50, 90, 99])
    return *lengths, hits / prompts.sum(), *np.percentile(np.diff(order)[follows], [25, 50, 75, 90])


def mean_figures(runs=40):
    source, found = Conversations().source(), []
    for _ in range(runs):
        rows, source.drawn = np.zeros((REQUESTS, 3), np.int64), 0
        fill_prompts(source, rows)
        found.append(figures(rows))
    return np.mean(found, axis=0)


def test_the_prompts_have_the_lengths_and_the_reuse_of_the_trace():
    *lengths, reuse = mean_figures()[:6]
    assert lengths == pytest.approx([12_035, 15_800, 6_909, 27_367, 85_400], rel=0.03)
    assert reuse == pytest.approx(0.374, abs=0.01)


def test_a_conversation_returns_after_as_many_requests_as_in_the_trace():
    assert mean_figures()[6:] == pytest.approx([229, 422, 901, 1661], rel=0.07)


def test_the_outputs_have_the_mean_and_the_spread_of_the_trace():
    outputs = mooncake().requests[1]
    assert (outputs.mean(), outputs.std()) == pytest.approx((343, 250), rel=0.02)


@pytest.mark.parametrize(("policy", "hit", "sojourn"), [("rr", 0.059, 20.5), ("lmetric", 0.126, 9.63)])
def test_eight_replicas_hit_as_often_as_on_the_trace(policy, hit, sojourn):
    result = simulate(mooncake(), make_policy(policy, mooncake()), jobs=REQUESTS, reps=5)
    assert result.hit == pytest.approx(hit, abs=0.01)
    assert result.sojourn == pytest.approx(sojourn, rel=0.15)


@pytest.mark.parametrize(("name", "least", "most"), [("llm-chat", 0.4, 1), ("llm-documents", 0, 0.1)])
def test_one_built_in_scenario_has_much_reuse_and_one_little_and_the_policy_matters_in_both(name, least, most):
    blind, aware = (simulate(name, make_policy(policy, name), jobs=6000, reps=3) for policy in ("rr", "lmetric"))
    assert least < aware.hit < most and aware.cost < 0.8 * blind.cost
