"""The seam: both cutters and the voxel grid give a `CutMesh`, and nothing after it asks for the dimension."""
