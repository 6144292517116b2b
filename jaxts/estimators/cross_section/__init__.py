"""The methods that read the factors off each date's yields: regression, extraction and acm."""
