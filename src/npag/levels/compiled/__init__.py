"""Levels whose components are compiled."""
