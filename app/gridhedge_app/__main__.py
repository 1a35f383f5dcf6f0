"""The gridhedge command, which `python -m gridhedge_app` runs too."""

import sys

INTERRUPTED = 130


def main() -> None:
    try:
        from gridhedge_app import cli  # here, since Ctrl-C may come while it loads

        cli.main()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    main()
