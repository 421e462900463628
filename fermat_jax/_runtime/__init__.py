"""What every part runs on: checks, memory, threads, devices, progress and the compile cache."""
