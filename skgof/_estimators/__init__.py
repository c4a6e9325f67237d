"""The scikit-learn face: parameters and input in, fitted attributes out."""
