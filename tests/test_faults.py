from tests.soak import TIMEOUT, soak


def test_the_promises_hold_under_every_fault(sb, connect):
    outcomes = soak(sb, connect(timeout=TIMEOUT), operations=1200, seed=1)
    assert outcomes["done"] > 1000
    assert outcomes["unknown"] > 10
    assert sb.count("Login") > 1
