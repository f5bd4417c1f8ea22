"""The Markov chain: its state, its moves and the sweep that calls them."""
