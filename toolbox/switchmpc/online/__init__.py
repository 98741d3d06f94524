"""What runs at each step: the clock, the QP and its solver. Knows no user objects."""
