"""A problem on a mesh, in the plane or in space, behind the one protocol that the drivers use."""
