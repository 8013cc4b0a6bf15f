"""Fits over the recent samples, which start, restart and audit the recursion."""
