"""`python -m emgnet.predict`, the same as `emgnet predict`."""

from emgnet.cli.predict import main

if __name__ == "__main__":
    main()
