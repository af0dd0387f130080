"""What the learners that train a Stable-Baselines3 model share: its environment, its loop and its state."""
