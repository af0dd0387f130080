"""Queues with Coxian service, for a dispatcher that sees counts and phases (Bhulai, 2006), and Coxian fits."""

from .chain import evaluate
from .fitting import CoxianFit, fit_coxian
from .forms import as_coxian, two_moment_fit
from .queue import CoxianQueue

__all__ = ["CoxianFit", "CoxianQueue", "as_coxian", "evaluate", "fit_coxian", "two_moment_fit"]
