"""Running a trained decoder on a recording or a live stream."""
