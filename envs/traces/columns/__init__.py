"""Which columns of a log hold what: their names, the formulas over them, and the choice among them."""
