"""What a learned rule can tell of a fleet from its view. The search's rule and the networks read the same estimates."""
