"""The samplers, and what they share: the warm start, the pilot run, the summary and the evidence."""
