"""Solids that are given by their triangles: files, repair, and which points they hold."""
