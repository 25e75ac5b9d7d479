"""`python -m delegsim`."""

from delegsim.cli import main

if __name__ == "__main__":
    main()
