"""Errors, typed settings, safe storage, and the layout of a window."""
