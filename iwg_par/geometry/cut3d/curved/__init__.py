"""Cut cells along curved surfaces, by height-function quadrature (after Saye, doi 10.1137/140966290).

A box is integrated slice by slice, and a slice line by line. Along a line, the roots of the surfaces bound the segments
of each piece. Across lines and slices, Gauss rules lie between the places where the pattern of those roots changes.

Coordinates are those of the unit cube of a cell, or of a box in it. They are the first axis of an array.
"""
