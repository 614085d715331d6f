"""An equation model as a graph of operations, from which its rates and their derivatives are computed."""
