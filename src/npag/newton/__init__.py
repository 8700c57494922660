"""Proximal Newton steps with sampled curvature. `auto` takes them, and stopping measures a gap by them."""
