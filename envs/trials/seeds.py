"""The seeds of every use of chance, kept apart."""


def replication_seed(seed: int, replication: int) -> int:
    """The seed with which an environment meets the same jobs as one replication of `simulate`.

    Args:
        seed: The seed of the simulation.
        replication: The replication, from 0.

    Returns:
        seed + replication × 2⁶⁴, to pass to `env.reset`. Seeds below 2⁶⁴ therefore share no replication.
    """
    return seed + (replication << 64)
