"""`python -m emgnet.live`, the same as `emgnet live`."""

from emgnet.cli.live import main

if __name__ == "__main__":
    main()
