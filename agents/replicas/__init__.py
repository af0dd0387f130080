"""What the learners read of replicas of a language model."""
