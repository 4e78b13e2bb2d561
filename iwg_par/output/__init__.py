"""Files: VTK, plots and CSV, each written whole or not at all."""
