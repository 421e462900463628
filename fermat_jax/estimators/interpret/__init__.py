"""What a fit means: why a pair is joined or not, and how well each variable is predicted."""
