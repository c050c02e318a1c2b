"""Terrain and buildings."""
