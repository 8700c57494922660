# The constraint sum(x) = total: fully invested, with short positions allowed.
name: budget

# The sum of the coordinates. Takes a number.
total: 1.0
