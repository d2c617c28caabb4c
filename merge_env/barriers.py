"""The merging model in SymPy, and the symbols in which users write barriers of their own.

    from merge_env.barriers import leader_x, x
    env = gym.make("SafeMerge-v1", barriers=[leader_x - x >= 40])

The symbols are the fields of `merge_env.State`. docs/how-to/general-method.md has more examples.
"""

from merge_env.safety.barriers import *  # noqa: F403
from merge_env.safety.barriers import __all__ as __all__
