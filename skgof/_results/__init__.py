"""What users get back: result objects, their text and HTML, and their stored form."""
