"""The figures and tables of the paper, recomputed. The paper counts modes from 1, and so do these."""
