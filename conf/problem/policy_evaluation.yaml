# Fit a linear value function to a random Markov chain, by the mean squared Bellman residual.
name: policy_evaluation

# The number of states. Takes a whole number.
states: 400

# The number of features, and so of variables. Takes a whole number.
features: 100

# The discount factor. Takes a number.
discount: 0.95

# The weight of an l1 penalty. Takes a number.
l1: 0.0

# Chooses the chain. Takes a whole number.
seed: 0
