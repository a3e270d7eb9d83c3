"""The model as one cone program in CVXPY: the reference that the other solvers are held to."""
