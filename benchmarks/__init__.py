"""Speed checks and long replications. Run each as `python -m benchmarks.NAME`, with nothing else running."""
