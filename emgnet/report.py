"""`python -m emgnet.report`, the same as `emgnet report`."""

from emgnet.cli.report import main

if __name__ == "__main__":
    main()
