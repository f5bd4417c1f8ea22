"""A mixture's value at many places, for every draw.

terms.py                     the layout of the terms, and one term's value
direct_sum.py                their sum at any places, term by term
marks.py, quantiles.py       a mark's distribution, from the terms' weights in that sum
grid_sum.py                  their sum on a grid, interpolated over panels.py within error_bounds.py
clipping.py, cell_means.py   a cell's part in the window, and a narrow normal's mean over it
piece_sums.py                from the pieces of cells to the cells
summary.py                   from draws to their mean, standard deviation and interval

Both sums bound the terms to skip the slight ones, and expand the rest as quadratics. They do not share that code,
because the direct sum takes one tile at a time in double precision and needs no bound on an interpolation's error.
"""
