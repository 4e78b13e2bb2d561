"""A grid of boxes as a `CutMesh`. A scan is the case with no pieces."""
