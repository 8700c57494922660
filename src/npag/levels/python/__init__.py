"""Levels from a user's Python functions, in NumPy, JAX or PyTorch."""
