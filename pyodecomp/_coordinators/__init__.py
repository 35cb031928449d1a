"""The decomposition methods. They use NumPy, and neither Pyomo nor a solver."""
