"""Online work: the schedule, the condensed QP, and one file a controller."""
