# x += gamma_t (prox(x - step v) - x), where the step and every gamma_t follow from one parameter, L.
name: prox_sarah

# Another way to give L, as 1 / L, so that one sweep serves every method. Takes a number.
eta: null

# "last" returns the final iterate. "random" returns x_t with probability proportional to eps_t, the point
# that the theorems concern, and so runs the whole budget. Takes 'last' or 'random'.
output: last

# Whether gamma is "constant", or "variable" and growing through each round. Takes 'constant' or 'variable'.
steps: constant

# By default, the smoothness of one component. Takes a number.
L: null
