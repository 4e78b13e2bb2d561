"""A polygon mesh as a `CutMesh`."""
