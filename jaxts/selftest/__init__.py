"""`jaxts selftest`: a GPU's answers and its speed, beside those of the same machine's CPU."""
