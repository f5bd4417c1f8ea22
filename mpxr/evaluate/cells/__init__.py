"""From values at places to means over the cells of a grid.

A cell's value in one draw is the integral over its part of the domain, divided by that part's area. It is found in two
steps, of which most maps need only the second:

division.py   Cells are divided into pieces that lie in one cell of each raster, that are straight in the working
              plane, and that are small beside any component that is not a normal in the plane.
normals.py    The default kernel's normals are averaged over each piece in closed form. Anything else is taken at the
              piece's centre.

as_places.py lays the pieces out to be evaluated, and pieces.py adds them up. unoccupied.py takes the Monte Carlo noise
out of the mean and standard deviation. means.py runs these steps for one block.
"""
