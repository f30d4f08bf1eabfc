"""Run the command as ``python -m ecgqt``."""

from ecgqt.cli import run

if __name__ == "__main__":
    run()
