# SCGD's (Wang, Fang and Liu): y = (1 - b_k) y + b_k f_i(point; B), with b_k = k^-(1 - 2^-(m-i)).
name: moving_average

# The small batch; by default ceil(sqrt N). Takes a whole number or a list such as [a,b].
batch_size: null

# The steps in a stage; by default ceil(sqrt N) for the largest N. Takes a whole number.
stage_length: null

# The large batch of a restart; by default N. Takes a whole number or a list such as [a,b].
restart_batch_size: null

# Whether a level's value and Jacobian use the same batch. The paper prints two. Takes true or false.
shared_batch: true

# ASC-PG's (Wang, Liu and Fang): values are sampled at old + (new - old) / b_k, which can lie outside the
# regulariser's domain, and b_k = k^(-(m-i+3)/(m+7)). It needs `shared_batch=False`. Takes true or false.
extrapolate: false

# With this, b_k = k^-decay at every level. Takes a number.
decay: null
