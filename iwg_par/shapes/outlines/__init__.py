"""Closed polygons, and the files that hold them."""
