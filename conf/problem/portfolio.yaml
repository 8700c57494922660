# Minimise -E[r . x] + risk_aversion Var[r . x] + l1 |x|_1, from x = 0.
name: portfolio

# The weight of the variance, which is divided by the number of rows. Takes a number.
risk_aversion: 0.2

# The weight of the penalty that makes the portfolio sparse. Takes a number.
l1: 0.01
