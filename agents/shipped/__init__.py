"""The trained policies that come with the package."""
