"""A trained agent of any kind: its policy, its folder, and the built-in kinds by name. None of it needs torch."""
