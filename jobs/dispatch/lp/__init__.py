"""J(C) from the Pyomo model, compiled once and re-solved in a live HiGHS. Import it only to solve."""
