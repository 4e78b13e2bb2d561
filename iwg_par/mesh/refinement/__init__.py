"""Local refinement of any polygon mesh, spread over the ranks. A neighbour's new corner is just one more corner."""
