"""Where a render writes its video, recordings and tables."""

import mimetypes
import os
from pathlib import Path

from merge_env.errors import InputError
from merge_env.files.atomic import writable_file


def video_file(out: Path, kind: str | None) -> Path:
    """`out` itself if it is named like a file, or else a file in that folder."""
    if not _names_a_file(out):
        return out / f"episode.{kind or 'mp4'}"
    if out.suffix.lower() not in (".mp4", ".gif", ".png"):
        raise InputError(f"--out must be a folder or end in .mp4, .gif or .png, got {str(out)!r}.")
    if kind is not None and out.suffix.lower() != f".{kind}":
        raise InputError(f"--format {kind} does not match --out {out}.")
    return out


def episode_files(target: Path | None, suffix: str, count: int) -> list[Path]:
    """A writable file for each episode: `target`, or a file in that folder; numbered if several."""
    if target is None:
        return []
    if _names_a_file(target) and target.suffix.lower() != suffix:
        raise InputError(f"Expected a folder or a file that ends in {suffix}, got {str(target)!r}.")
    file = target if target.suffix.lower() == suffix else target / f"episode{suffix}"
    numbered = [file.with_stem(f"{file.stem}-{k + 1}") for k in range(count)]
    return [writable_file(path) for path in (numbered if count > 1 else [file])]


def _names_a_file(path: Path) -> bool:
    """Whether it ends like a file of a known kind, as `t.pdf` does and `alpha0.25` does not."""
    known = mimetypes.guess_type(path.name)[0] or path.suffix.lower() in (
        ".npz",
        ".xlsx",
        ".parquet",
    )
    return bool(known) and not os.path.isdir(path)
