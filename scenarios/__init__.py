"""Bundled scenario and instance files."""
