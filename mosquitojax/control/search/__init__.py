"""Finding the cheapest doses: the problem on a mesh, and the methods that solve it."""
