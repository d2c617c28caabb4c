"""Views of the compiled core: one env, many envs, and fleets."""
