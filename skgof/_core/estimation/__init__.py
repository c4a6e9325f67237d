"""Likelihoods, their optimisers and starting values, and the regularity of an estimate."""
