"""The compiled side of each kernel family. `interface` says what a family supplies."""
