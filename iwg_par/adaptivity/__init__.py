"""What a run with a tolerance decides between its solves: where u is singular, and how the next mesh looks."""
