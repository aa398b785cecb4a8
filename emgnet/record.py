"""`python -m emgnet.record`, the same as `emgnet record`."""

from emgnet.cli.record import main

if __name__ == "__main__":
    main()
