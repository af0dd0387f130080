def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time, and the processes that share the tests must all find the same ids."""
    return argname if isinstance(val, bytes) else None
