"""A server's rate limit, for the tests and the benchmarks."""

import time


def token_bucket(rate, burst):
    """A function of the time that is true for a request over the limit."""
    tokens, counted = burst, 0.0

    def refuses(now):
        nonlocal tokens, counted
        tokens, counted = min(burst, tokens + (now - counted) * rate), now
        if tokens < 1:
            return True
        tokens -= 1
        return False

    return refuses


def over_rate(rate, burst):
    """A token bucket as the `when` of a fault."""
    refuses = token_bucket(rate, burst)
    return lambda request: refuses(time.monotonic())
