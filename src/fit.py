"""`python -m src.fit --config C` is `softshadow fit --config C`."""

import sys

from softshadow.cli.main import main

if __name__ == "__main__":
    main(["fit", *sys.argv[1:]])
