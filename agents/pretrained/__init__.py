"""The agent that ships with the package: a pricing rule, and a network that fits its coefficients to a scenario."""
