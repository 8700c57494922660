# Minimise the risk of a linear model's loss, plus Psi(x), from x = 0 and with no intercept.
name: robust_fit

# "squared" is (X_j . x - y_j)^2 / 2, and "logistic" is log(1 + exp(-y_j X_j . x)). Takes 'squared' or
# 'logistic'.
loss: squared

# Adds this times the mean loss. The variance, the semideviation and Gini measure only how much the losses
# differ, so they need it. Takes a number.
mean_weight: 0.0
