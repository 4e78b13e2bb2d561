"""Cells and shapes become pieces, facets and quadrature rules. Nothing here knows of the equation, or of MPI."""
