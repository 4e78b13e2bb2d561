"""The cutter of polygons. Inside this folder a point is the complex number x + iy, and all cells advance together.

`tracing` divides the cells along every surface that may bound a material, `merging` joins the parts that hold the same
one, and `splitting` divides what one gradient cannot serve. `cutter` runs these steps, and `stitching` makes the
results of neighbouring cells agree.
"""
