"""Cut the cells of a 3D grid.

Each cell near a surface becomes five tetrahedra. One smooth surface after the other splits them at its roots on their
edges. So two surfaces never change places, however close they are, and a piece lies on one side of each.
"""
