"""Studies of accuracy and speed that are too slow for the tests."""
