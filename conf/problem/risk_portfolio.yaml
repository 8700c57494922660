# Minimise risk(-r . x) - return_weight E[r . x] + Psi(x), by default long only and fully invested.
name: risk_portfolio

# The weight of the mean return. At 0, the answer is the portfolio of least risk. Takes a number.
return_weight: 0.0
