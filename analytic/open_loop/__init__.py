"""Routing with nothing seen (Gaujal, Hyon and Jean-Marie, 2004): periodic words, and the best of them."""

from .search import approximate_slope, best_slope, slope_cost
from .stationary import WordQueue, word_queue
from .words import mechanical_word

__all__ = ["WordQueue", "approximate_slope", "best_slope", "mechanical_word", "slope_cost", "word_queue"]
