"""The public data sets and the simulators."""
