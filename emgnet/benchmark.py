"""`python -m emgnet.benchmark`, the same as `emgnet benchmark`."""

from emgnet.cli.benchmark import main

if __name__ == "__main__":
    main()
