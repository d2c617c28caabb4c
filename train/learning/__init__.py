"""Training policies with Stable-Baselines3: `training.train` runs a `settings.TrainSettings`."""
