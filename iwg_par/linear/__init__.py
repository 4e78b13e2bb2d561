"""PETSc's matrix and solver. This package sees only arrays."""
