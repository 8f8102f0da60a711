"""Finding the optimum of a fit's objective, from one start or many."""
