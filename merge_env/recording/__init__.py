"""Keeping what was driven: snapshots, recorded episodes and datasets."""

from merge_env.recording.episode import Recording

__all__ = ["Recording"]
