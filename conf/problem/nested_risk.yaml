# Minimise p_depth on the simplex, where p_1 = E[loss] and p_{i+1} = p_i + c E[sp(loss - p_i)].
name: nested_risk

# The number of levels. Takes a whole number.
depth: 5

# The share, at most 1 so that the problem is convex. Takes a number.
c: 0.5

# The sharpness of sp. Takes a number.
k: 3.0
