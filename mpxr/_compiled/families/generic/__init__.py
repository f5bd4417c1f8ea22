"""Proposals and updates for any smooth family that is not conjugate. `state` says what such a family supplies."""
