"""Benchmarks of answers against independent ones, too long for the tests."""
