"""Turn a matrix, a scanpy result or a table into contrasts that a method can fit."""
