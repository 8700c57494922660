# A budget, bounds, rules on named assets, and costs, all at once. By default it is the simplex.
name: limits

# The sum of the weights. Null leaves it free. Takes a number.
budget: 1.0

# The least weight of any asset. Null is no bound. Takes a number.
lower: 0.0

# The largest weight of any asset. Takes a number.
upper: null

# Linear limits on assets by name, each like 'AAPL + MSFT <= 0.15' or 'KO - 2 * PEP >= 0'. Takes text or a
# list such as [a,b].
rules: []

# The cost of each unit traded away from the holdings, in the objective's units. Takes a number.
trading_cost: 0.0

# What is held now, each like 'AAPL = 0.3'. Other assets are not held. Takes text or a list such as [a,b].
holdings: []

# The weight of an l1 term. Takes a number.
l1: 0.0

# The weight of |x|^2 / 2. Takes a number.
l2: 0.0
