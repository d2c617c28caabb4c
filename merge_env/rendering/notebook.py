"""Videos in a notebook's output. IPython is used only where it already runs the program."""

import sys
from pathlib import Path


def in_notebook() -> bool:
    """A terminal's IPython has no kernel, and Spyder's console has one but plays no video."""
    ipython = sys.modules.get("IPython")
    has_kernel = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return has_kernel and "spyder_kernels" not in sys.modules


def show_inline(video: Path) -> None:
    """The notebook keeps the video itself, so the file is not needed afterwards."""
    from IPython.display import Video, display

    attributes = 'controls style="max-width: 100%"'
    display(Video(str(video), embed=True, mimetype="video/mp4", html_attributes=attributes))
