"""Run the command as `python -m ratinglattice`."""

from ratinglattice.cli import main

if __name__ == "__main__":
    main()
