"""`python -m emgnet.check`, the same as `emgnet check`."""

from emgnet.cli.check import main

if __name__ == "__main__":
    main()
