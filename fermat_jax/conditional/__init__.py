"""Conditional evidence for edges, which is how ConditionalKITE gets past the triangle limit."""
