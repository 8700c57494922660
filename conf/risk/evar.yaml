# The least t log(E[exp(loss / t)] / (1 - level)) over t > 0. It lies between CVaR and the worst loss.
name: evar

# From 0, which gives the mean, to below 1. Takes a number.
level: 0.95
