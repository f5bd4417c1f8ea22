"""A fit's layout as a Dataset, and reading it back."""
