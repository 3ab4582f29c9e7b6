"""Batteries run by a controller that does not know the future. See docs/controllers.md."""
