# x = prox_a(x - a v), with a = eta (1 + (k - 1) / delay)^-decay at iteration k.
name: delayed

# The proximal step. By default it is the theorem's 1 / (2 L), with L raised by a component's smoothness over
# the batch size. Takes a number.
eta: null

# "last" returns the final iterate. "random" returns x_t with probability proportional to eps_t, the point
# that the theorems concern, and so runs the whole budget. Takes 'last' or 'random'.
output: last

# By default, the exponent that the estimator is analysed with at the problem's depth. Takes a number.
decay: null

# By default, on a coupled problem, the steps in which each block is drawn about 20 times. Takes a number.
delay: null
