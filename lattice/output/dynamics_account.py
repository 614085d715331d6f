"""The old home of three kinds."""

from lattice.output.kinds import bifurcations, equilibria, solution

solution_account, equilibria_account, bifurcation_account = solution.account, equilibria.account, bifurcations.account
point_table, cycle_table = bifurcations.point_table, bifurcations.cycle_table
