"""CPU time of the two exact methods on long words, and of the search across the loads.

The figures stand in docs/reference/solvers.md.
"""

import time

import numpy as np

from dispatchgym.analytic.open_loop import best_slope, mechanical_word, word_queue


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


word_queue(mechanical_word("100/301"), 4, 5)  # imports
short = word_queue(mechanical_word("2/9"), 4, 5).mean_wait
for method in ("kernel", "matrix"):
    queue, seconds = timed(word_queue, np.tile(mechanical_word("2/9"), 200), 4, 5, method=method)
    print(f"period 1,800, {method}: {seconds:.3f} s, off by {abs(queue.mean_wait - short):.1e}")
for slope in ("889/4000", "22223/100000"):
    print(f"slope {slope}, kernel: {timed(word_queue, mechanical_word(slope), 4, 5)[1]:.3f} s")
for of in ("wait", "sojourn"):
    searches = [timed(best_slope, 1.75 * n / 100, (7 / 16, 21 / 16), of=of)[1] for n in range(1, 100, 7)]
    print(f"search for {of}, loads 0.01 to 0.99: median {np.median(searches):.2f} s, worst {max(searches):.2f} s")
