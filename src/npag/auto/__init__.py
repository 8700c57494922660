"""The method with nothing to tune."""
