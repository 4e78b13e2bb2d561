"""The uncut, the immersed and the general element, behind one interface: arrays in, arrays out."""
