# Minimise -E[r . x] + c sqrt(E[max(E[r . x] - r . x, 0)^2] + delta) on the simplex.
name: semideviation

# The weight of the downside deviation. Takes a number.
c: 0.5

# Keeps the root smooth at zero. Takes a number.
delta: 1e-06
