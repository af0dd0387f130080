"""A router in front of replicas of a language model, with a `Dispatcher` that keeps its own books.

Some users chat at once, each on a thread. `generate` stands in for the streaming call to your engine.
"""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

from dispatchgym.analytic import Dispatcher
from dispatchgym.analytic.books import block_ids

MODEL = {
    "arrivals": {"load": 0.5},
    "jobs": {"size": {"dist": "geometric", "mean": 10}, "conversations": {}},  # the size is the output's length
    "servers": [{"count": 3, "llm": {}}],  # put your engine's times and memory in llm
}


def generate(replica, prompt):
    for token in range(10):
        time.sleep(0.007)
        yield token


def answer(dispatch, prompt):
    """Send a prompt, which is a list of token ids. Returns its replica and the answer."""
    output = []
    with dispatch.route(len(prompt), blocks=block_ids(prompt)) as request:  # leaving the block reports the end
        for token in generate(request.server, prompt):
            request.first_token()  # only the first call counts
            output.append(token)
    return request.server, output


def chat(dispatch, user, turns):
    """Each prompt repeats the conversation so far. Returns the replica of each turn."""
    draw, replicas = random.Random(user), []
    prompt = draw.choices(range(50_000), k=8000)
    for _ in range(turns):
        replica, output = answer(dispatch, prompt)
        prompt = prompt + output + draw.choices(range(50_000), k=200)
        replicas.append(replica)
    return replicas


def main(policy="myopic", users=6, turns=4):
    dispatch = Dispatcher(policy, MODEL)
    with ThreadPoolExecutor(users) as threads:
        chats = list(threads.map(lambda user: chat(dispatch, user, turns), range(users)))
    for user, replicas in enumerate(chats):
        print(f"User {user} was served by the replicas {replicas}")
    stays = [before == after for replicas in chats for before, after in pairwise(replicas)]
    print(f"{sum(stays)} of {len(stays)} later turns went to the replica that had just cached their conversation")
    return chats


if __name__ == "__main__":
    main()
