"""Benchmarks of time, memory and kernel launches."""
