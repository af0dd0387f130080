"""What the learners read of replicas of a language model, and how they declare that they handle those."""
