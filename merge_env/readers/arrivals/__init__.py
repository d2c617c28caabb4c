"""Arrivals from CSV files, as people and their programs save them."""
