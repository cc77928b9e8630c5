"""`python -m bandlq` is the `bandlq` command."""

from bandlq.cli import main

if __name__ == "__main__":
    main()
