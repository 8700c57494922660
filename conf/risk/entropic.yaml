# theta log E[exp(loss / theta)], which is also the worst case under a penalty of theta times KL.
name: entropic

# The tolerance of risk, in the loss's units. Small values look at the worst rows alone. Takes a number.
theta: 1.0
