"""Coupled problems: the mean over blocks i of f_i(g_i(x)), where each g_i is a mean of its own."""
