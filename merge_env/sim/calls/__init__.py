"""The functions that Python calls, and the arrays that they take."""
