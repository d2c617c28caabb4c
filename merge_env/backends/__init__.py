"""`simulator=`: who moves the humans, and how the core runs beside a simulator that is not ours."""
