"""The solver that stores no matrix, for conductances between the boxes of a grid. docs/method.md explains it."""
