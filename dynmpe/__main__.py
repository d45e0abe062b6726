"""`python -m dynmpe`."""

from dynmpe.cli import main

if __name__ == "__main__":
    main(prog_name="dynmpe")
