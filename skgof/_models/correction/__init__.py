"""From predictions to better ones."""
