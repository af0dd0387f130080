"""`dispatchgym record`: a Minari dataset."""

from argparse import Namespace
from pathlib import Path

from ..datasets import record_dataset
from .output import progress_bar, show_json


def run(options: Namespace) -> None:
    """Record the dataset, and say where it is.

    Args:
        options: The parsed command line.
    """
    settings = {name: getattr(options, name) for name in ("episodes", "episode_length", "seed", "out")}
    with progress_bar("recording") as progress:
        dataset = record_dataset(options.scenario, options.policy, options.dataset, **settings, progress=progress)
    path, episodes, steps = Path(dataset.spec.data_path).parent, int(dataset.total_episodes), int(dataset.total_steps)
    if options.json:
        show_json({"dataset": dataset.id, "path": str(path), "episodes": episodes, "steps": steps})
        return
    print(f"Recorded {steps:,} jobs in {episodes:,} episode{'s' * (episodes > 1)}, in {path}")
    where = f", with MINARI_DATASETS_PATH set to {options.out}" if options.out else ""
    print(f'Open it with minari.load_dataset("{dataset.id}"){where}')
