"""Families of distributions."""

from .base import Family
from .resolving import Distribution, Frozen, resolve

__all__ = ["Distribution", "Family", "Frozen", "resolve"]
