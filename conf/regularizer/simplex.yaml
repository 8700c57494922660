# The constraints x >= 0 and sum(x) = total: long only, and fully invested.
name: simplex

# The sum of the coordinates. Takes a number.
total: 1.0
