"""Static splits, under which each server is an M/G/1 queue, and one step of policy iteration on them."""
