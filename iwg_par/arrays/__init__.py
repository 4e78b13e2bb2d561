"""Helpers on NumPy arrays, which know nothing of meshes or equations."""
