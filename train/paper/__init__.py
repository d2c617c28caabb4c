"""`merge-env reproduce`: the paper's tables and figures, beside the published values."""
