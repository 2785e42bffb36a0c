"""A memory whose error per cycle has a closed form."""

STRENGTHS = {"a": 0.06, "b": 0.02}


def majority(cycles):
    """Each cycle flips three fresh bits, and the observable where most are flipped. The start is noisy."""
    cycle = """
        R 0 1 2
        X_ERROR[a]({a}) 0 1 2
        X_ERROR[b]({b}) 0 1 2
        M 0 1 2
        DETECTOR rec[-3] rec[-2]
        DETECTOR rec[-2] rec[-1]
        OBSERVABLE_INCLUDE(0) rec[-3]
    """.format(**STRENGTHS)
    return "X_ERROR[start](0.05) 3\nM 3\nOBSERVABLE_INCLUDE(0) rec[-1]\n" + cycle * cycles


def error_per_cycle(**factors):
    a, b = (p * factors.get(name, 1) for name, p in STRENGTHS.items())
    p = a + b - 2 * a * b
    return 3 * p**2 - 2 * p**3
