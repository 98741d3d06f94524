"""The design of an observer: its gains, the bounds on its error, and its matrices."""
