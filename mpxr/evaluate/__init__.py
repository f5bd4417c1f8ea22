"""From a quantity and places to a lazy Dataset: fields, quadrature, tiles and the one Dask graph."""
