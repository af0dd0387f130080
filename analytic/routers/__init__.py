"""The routers that people run in front of replicas of a language model, with their own settings."""
