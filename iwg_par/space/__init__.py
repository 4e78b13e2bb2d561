"""A problem on a 3D grid of boxes: cutting aside, all that `discrete` and `results` do in the plane."""
