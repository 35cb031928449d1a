"""``SolverFactory("pyodecomp")``, in both of Pyomo's solver interfaces."""
