"""`python -m fracpipe` is the `fracpipe` command."""

import os
import sys

if __name__ == "__main__":
    # `-m` puts the working folder first, where a user's random.py would be taken for Python's own.
    if not sys.flags.safe_path and sys.path[0] == os.getcwd():  # noqa: PTH109
        del sys.path[0]

    from fracpipe.cli import main

    main()
