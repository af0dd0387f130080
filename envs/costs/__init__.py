"""What a job pays: the settings that a user writes, and the table that compiled code reads."""

from .functions import CostError
from .table import CostTable, compile_costs, delay_cost, shape_at
from .terms import Cost, Shape, Term
from .weights import SizeWeight

__all__ = ["Cost", "CostError", "CostTable", "Shape", "SizeWeight", "Term", "compile_costs", "delay_cost", "shape_at"]
