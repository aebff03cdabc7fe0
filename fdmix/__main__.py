"""`python -m fdmix` is the `fdmix` command."""

from fdmix.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
