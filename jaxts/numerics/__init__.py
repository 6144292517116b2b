"""Small linear algebra, random numbers, VARs, optimisation and devices."""
