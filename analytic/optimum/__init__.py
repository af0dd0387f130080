"""The best possible policy of a small system, by value iteration.

The cost on a grid of backlogs is extrapolated to a step of 0. Its error is estimated from two coarser grids and a wider
one, and on the widening grid also from a finer approximation of the sizes.

A few values stand for the jobs' weights in the search. So the solver finds, on a coarse grid, what four times as many
values change. It corrects the cost by that much, and adds as much to the error.
"""
