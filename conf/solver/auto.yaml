# Proximal Newton steps, with curvature from a sample. It has nothing to tune.
name: auto

# The proximal step. By default it is the theorem's 1 / (2 L), with L raised by a component's smoothness over
# the batch size. Takes a number.
eta: null

# "last" returns the final iterate. "random" returns x_t with probability proportional to eps_t, the point
# that the theorems concern, and so runs the whole budget. Takes 'last' or 'random'.
output: last
