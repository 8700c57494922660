# Minimise -E[r . x] + c sqrt(E[max(E[r . x] - r . x, 0)^2] + delta) on the simplex.
name: semideviation

# The weight of the downside deviation. Takes a number.
c: 0.5

# Keeps the root smooth at zero. It is in the returns' units, squared, and a run warns when it is large enough
# to change the answer. Takes a number.
delta: 1e-06
