# Minimise Cox's negative log partial likelihood, divided by the number of events, plus Psi(x).
name: cox

# How events at one time are treated. Takes 'efron' or 'breslow'.
ties: efron
