"""Maps from unbounded space to a model's parameters, in which optimisers and samplers move. A file for each map."""
