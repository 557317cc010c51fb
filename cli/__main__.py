"""`python -m trimtab.cli`, where the `trimtab` script is not on the path."""

from . import main

if __name__ == "__main__":
    raise SystemExit(main())
