"""A graph of terms as the chain of levels that a stochastic method samples."""
