"""Private: nonlinear programs built from blocks, and their solver. Knows no grids."""
