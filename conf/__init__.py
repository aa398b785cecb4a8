"""Hydra config groups. They live in the package so that an installed emgnet finds them."""
