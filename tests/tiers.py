"""A way to put only some of a test's cases into ``make test-slow``."""

import pytest


def slow(*cases):
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]
