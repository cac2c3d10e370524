import sys

from labchsh.ui.cli import main

if __name__ == "__main__":
    sys.exit(main())
