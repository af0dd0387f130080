"""The seeds of every use of chance, kept apart. No value here may change, since a seed keeps its jobs.

| Use | Seed |
|---|---|
| A user's | Any; those below 2⁶⁴ share no replication |
| Replication r of a seed | seed + r × 2⁶⁴ |
| Generation g of a search | Replication 2³¹ + g of the training seed |
| Each of the five uses in a run of training | seed + n × 2¹²⁸, for n from 1 to 5 |
| An environment of a run that resumes after s steps | Its first seed + s × 2²⁵⁶ |
| The package's own | The constants below, which are far from any seed that a user would type |
"""

SCORING_SEED = 2**62 + 2024  # of the published scores
TUNING_SEED = 2**63 + 7  # of Dice, CARD and fluid dispatching
POLISH_SEED = 2**63 + 11  # of the search that adjusts `pretrained`
SCALING_SEED = 1 << 192  # of the short run that sets the scales of a network's inputs and rewards
WARM_START_SEED = 1 << 193  # of the short run that picks a start on a stale view
REFERENCE_SEED = 1 << 194  # of a dataset's reference scores, so that the datasets of one scenario share their scale

_TRAINING_USES = "training", "validation", "test", "run-off", "recovery"


def replication_seed(seed: int, replication: int) -> int:
    """The seed with which an environment meets the same jobs as one replication of `simulate`.

    Args:
        seed: The seed of the simulation.
        replication: The replication, from 0.

    Returns:
        seed + replication × 2⁶⁴, to pass to `env.reset`. Seeds below 2⁶⁴ therefore share no replication.
    """
    return seed + (replication << 64)


def generation_seed(seed: int, generation: int) -> int:
    """The seed of the jobs that the candidates of one generation share."""
    return replication_seed(seed, 2**31 + generation % 2**31)


def environment_seed(seed: int, environment: int, steps_done: int) -> int:
    """The seed of one of a learner's environments. A resumed run meets new jobs."""
    return replication_seed(seed, environment) + (steps_done << 256)


def seeds_of(seed: int) -> dict[str, int]:
    """The seed of each use of jobs in a run of training, from the user's seed, which is below 2³²."""
    return {use: seed + (n << 128) for n, use in enumerate(_TRAINING_USES, 1)}
