"""The books that a real dispatcher can keep, from the jobs' sizes and their ends, and a policy scored on them."""

from .scoring import needs_books, on_books

__all__ = ["needs_books", "on_books"]
