"""The paper's own figures, to compare with."""

SWITCHING_SET_VOLUME = 38.5133
DOMAIN_INTERSECTION_VOLUME = 38.7460

# One string a column, with S for the paper's contracted set.
_SCHEDULES = {
    1: ["X X S S T", "X S S T", "S S T", "S T"],
    4: ["X X S S R^2(Xi,T)", "X S S S R^1(Xi,T)", "S S S S T", "S S S T", "S S T", "S T"],
    5: ["X X X R^1(X,R^3(Xi,T))", "X X X R^3(Xi,T)", "X X S R^2(Xi,T)", "X S S R^1(Xi,T)", "S S S T", "S S T", "S T"],
}
SCHEDULES = {
    table: tuple(tuple(column.replace("S", "Theta").split()) for column in columns)
    for table, columns in _SCHEDULES.items()
}

# One row a stage; the last holds from then on.
STAGE_DWELL: dict[str, list[tuple[int, ...]]] = {
    "two_mode": [(5, 4), (5, 4), (5, 4), (4, 2), (4, 2), (3, 2), (4, 2), (2, 2)],
    "four_mode": [(7, 7, 6, 2), (3, 6, 6, 2), (3, 6, 5, 2), (4, 4, 4, 2), (4, 2, 4, 2), (4, 4, 4, 2), (2, 2, 4, 2)],
}

# Offline and online seconds, in the order of table3.METHODS. None is the paper's NC and N/A.
TIMES: dict[str, list[tuple[float | None, float | None]]] = {
    "two_mode": [(7.185, 0.1697), (1.656, 0.3730), (29.051, 0.1669), (37.015, 0.1662)],
    "four_mode": [(8.133, 0.1832), (3.068, 1.6579), (34.434, 0.1796), (268.422, 0.1789)],
    "three_state": [(250.150, 0.1791), (80.614, 0.3526), (496.464, 0.1845), (None, None)],
}
ONLINE_TIME_AT_HORIZON_7 = 0.1709
