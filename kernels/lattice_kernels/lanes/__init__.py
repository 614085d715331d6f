"""The lanes engine: 256 replicas that attempt the same bonds, with one bit to a replica.

numba drives it. The two innermost loops are written out for each set of rules; see `circuits`.
docs/methods.md works through one attempt.
"""
