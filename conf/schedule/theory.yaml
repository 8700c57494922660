# The step, precisions, stage lengths and batches of the paper's theorems.
name: theory

# Unused: the theorems set eps_k. Takes a number.
C: null

# The target for the expected norm of the gradient mapping. By default, a tenth of the first. Takes a number.
precision: null

# Keep eps_k at precision / 5. At one level it always is. Takes true or false.
constant: false

# The free scale of the nested theorems' eps_k. By default, the largest that needs no cap. Takes a number.
theta: null

# A bound on |x|, for constants that need one. A constraint brings its own. Takes a number.
radius: null

# Phi(x0) - Phi*, for the predicted cost alone. By default it is estimated. Takes a number.
gap: null
