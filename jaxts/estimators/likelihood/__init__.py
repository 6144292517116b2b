"""The likelihood and the posterior as functions, the search for their modes, and the methods that maximise them."""
