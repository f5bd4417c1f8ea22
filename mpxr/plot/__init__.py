"""Pictures, the summary of a fit and its report. Modules that draw import Matplotlib, so import them late."""
