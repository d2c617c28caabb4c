"""The `merge-env` command line and the work behind it."""
