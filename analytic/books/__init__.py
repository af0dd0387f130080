"""The books that a real dispatcher can keep, from the jobs' sizes and their ends, and a policy scored on them."""

from .prompts import block_ids
from .scoring import needs_books, on_books

__all__ = ["block_ids", "needs_books", "on_books"]
