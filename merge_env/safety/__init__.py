"""The safety filter outside the compiled envs: its input, its solvers and its plain functions."""
