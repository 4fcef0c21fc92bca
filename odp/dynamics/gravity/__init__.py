"""Gravitation."""
