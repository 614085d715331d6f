"""The lanes engine: 64 replicas of a model with up to four states, updated together.

A line of the grid is 64 bytes, one to a replica. Each byte holds four successive sites in two bits each.
The lanes share a sequence of bonds. Each has its own luck, and its own Poisson count of attempts.
"""
