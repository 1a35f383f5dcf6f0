"""Private: the second-order cone relaxation, and the lower bound that it gives."""
