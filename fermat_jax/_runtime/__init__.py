"""What every part runs on: checks, memory, threads, devices, files, caches and old pickles."""
