"""Numbers made from a solution: norms, fluxes, values at points and the report."""
