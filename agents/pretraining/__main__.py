"""Train the network of the policy `pretrained`. The defaults make the weights that ship with the package."""

import argparse
import os
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from rich.progress import track
from safetensors.numpy import load_file, save_file
from threadpoolctl import threadpool_limits

from ..pretrained.network import write_weights
from .evolution import BATCH, first_state, improve, network_of

STEPS, _SAVED_EVERY = 720, 2


def _workers() -> Executor:
    """A process for each core. Threads would wait for each other, as a third of the work is in Python."""
    return ProcessPoolExecutor(min(os.cpu_count() or 1, BATCH), get_context("spawn"), threadpool_limits, (1,))


def pretrain(out: Path, seed: int = 0, steps: int = STEPS) -> None:
    """Train the network for `steps` batches of new scenarios, and write its weights to the JSON file `out`.

    `seed` decides the scenarios, the jobs and the search. A run that was stopped goes on from a file that it keeps
    beside `out` until it ends.
    """
    out.parent.mkdir(parents=True, exist_ok=True)
    unfinished = out.with_name(f"{out.name}.seed-{seed}.steps-{steps}.safetensors")
    state = load_file(unfinished) if unfinished.exists() else first_state(seed)
    with threadpool_limits(1), _workers() as pool:
        for step in track(range(int(state["steps"][0]), steps), "Training"):
            improve(state, seed, steps, pool)
            if step % _SAVED_EVERY == 0:
                save_file(state, partial := unfinished.with_suffix(".partial"))
                partial.replace(unfinished)
    write_weights(out, network_of(state))
    unfinished.unlink(missing_ok=True)


def main() -> None:
    """The command."""
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}", description=__doc__)
    parser.add_argument("out", type=Path, help="the JSON file to write")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=STEPS, help=f"each meets {BATCH} new scenarios")
    arguments = parser.parse_args()
    if arguments.seed < 0 or arguments.steps < 1:
        parser.error("--seed must be at least 0, and --steps at least 1")
    pretrain(arguments.out, arguments.seed, arguments.steps)


if __name__ == "__main__":
    main()
