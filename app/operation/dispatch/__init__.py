"""Dispatch on a stored grid: the controller's calls, and what passes between it and requests, history and plans."""
