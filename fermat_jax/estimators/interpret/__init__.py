"""What a fit means: one pair explained, each variable predicted, and the whole described."""
