"""Comparing policies on the same episodes: tables, result files and the report."""
