"""Questions put to a fit: labelled arrays, and the only Dask graphs."""
