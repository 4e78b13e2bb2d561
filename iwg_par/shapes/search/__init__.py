"""Find the few circles or segments that lie near a point."""
