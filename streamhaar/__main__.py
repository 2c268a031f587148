"""Lets `python -m streamhaar` run the command line."""

from streamhaar.cli import program

if __name__ == "__main__":
    program()
