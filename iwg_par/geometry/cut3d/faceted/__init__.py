"""Cut the cells that the triangles of solids pass through.

The planes of a cell's triangles split it into convex leaves, one plane after the other: a binary space partition. No
surface passes through a leaf, so one winding number tells what it holds, however the bodies touch or overlap. Leaves
that hold the same are joined into pieces. The triangles are followed exactly, so edges and thin walls stay as they are.
"""
