"""`python -m emgnet.export`, the same as `emgnet export`."""

from emgnet.cli.export import main

if __name__ == "__main__":
    main()
