"""A fixed set of tasks, and the scores of policies over it."""
