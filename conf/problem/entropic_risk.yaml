# Minimise theta log E[exp(-r . x / theta)] on the simplex.
name: entropic_risk

# The tolerance of risk, in the units of the returns. Small values look at the worst rows alone. Takes a
# number.
theta: 5.0
