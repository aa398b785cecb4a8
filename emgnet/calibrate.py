"""`python -m emgnet.calibrate`, the same as `emgnet calibrate`."""

from emgnet.cli.calibrate import main

if __name__ == "__main__":
    main()
