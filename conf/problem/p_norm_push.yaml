# Minimise the mean over negative rows i of (the mean over positive rows j of exp(s_i - s_j))^p.
name: p_norm_push

# At least 1. The larger it is, the more the top of the ranking matters. Takes a number.
p: 4
