"""Rugumisa, Charles and Mugisha (2012): its equations, its lattice runs, and two questions past them."""
