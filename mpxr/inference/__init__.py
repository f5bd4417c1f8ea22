"""From events and a model, through chains, to a fit."""
