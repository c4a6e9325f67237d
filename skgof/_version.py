"""The version of skgof, which the package publishes and every pickle records."""

__version__ = "0.2.0"
