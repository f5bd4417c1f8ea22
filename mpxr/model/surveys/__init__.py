"""Surveys: plots, transects and counts in polygons. docs/surveys.md is the guide.

samples      the rows of `effort=`, read and checked: the plots, lines or points that were searched
detection    detection functions, and their posterior
pieces       the samples, cut into the pieces on which the rate is integrated
survey       all of that, as a fit holds it
reading      from the arguments of a fit to its effects
factor       what the compiled sampler is given
kernel       the windowed kernel on a survey
"""
