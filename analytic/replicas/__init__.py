"""The value function of a replica of a language model, and what `myopic`, `fpi`, `rnd` and `lwl` mean there."""
