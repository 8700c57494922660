# The constraint |x| <= radius.
name: l2_ball

# In the Euclidean norm. Takes a number.
radius: 1.0
