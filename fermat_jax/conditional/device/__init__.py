"""The steps that run on the device, batched over nodes or pairs."""
