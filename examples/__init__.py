"""Worked studies. Each module has `write(folder)`, which writes one with its inputs."""
