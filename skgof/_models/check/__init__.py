"""The model check, from predictions to a verdict and findings. Start with `checking.py`."""
