# Minimise the mean of loss(y_j X_j . x), plus l1 |x|_1, from x = 0 and with no intercept.
name: classification

# Of the margin s: "logistic_difference" is log(1 + e^-s) - log(1 + e^(-s-1)), "two_layer" is (1 + e^s)^-2,
# and "logistic" is log(1 + e^-s). Only the last is convex. Takes 'logistic_difference', 'two_layer' or
# 'logistic'.
loss: logistic_difference

# The weight of the penalty; by default one over the number of rows. Takes a number.
l1: null
