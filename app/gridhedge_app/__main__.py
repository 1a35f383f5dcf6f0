"""The gridhedge command, which `python -m gridhedge_app` runs too."""

import sys

from gridhedge_app.startup import INTERRUPTED, nothing_to_lose


def main() -> None:
    try:
        with nothing_to_lose():
            from gridhedge_app import cli
        cli.main()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    main()
