"""Pictures. Modules that draw import Matplotlib, so import them late."""
