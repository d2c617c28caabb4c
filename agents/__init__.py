"""Baselines and trained policies."""
