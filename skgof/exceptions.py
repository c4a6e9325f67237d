"""Warnings that the tests raise."""

__all__ = ["GofWarning"]


class GofWarning(UserWarning):
    """Something about the data may make a p-value mislead; the message names the remedy."""
