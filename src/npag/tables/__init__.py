"""Rows of data, dense, sparse or from a stream, and the batches and blocks that are taken from them."""
