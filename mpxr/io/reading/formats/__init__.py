"""Each format of file, opened as a `Source`. A new one is a module here and a line in `detect`."""
