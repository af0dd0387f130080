"""What learned policies are measured against: Dice, CARD and the size-aware optimum."""
