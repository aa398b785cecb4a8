"""`python -m emgnet.train`, the same as `emgnet train`."""

from emgnet.cli.train import main

if __name__ == "__main__":
    main()
