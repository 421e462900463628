"""ConditionalKITE's model. Start reading at ``evidence.py``."""
