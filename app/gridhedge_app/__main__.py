"""`python -m gridhedge_app` is the gridhedge command."""

from gridhedge_app.cli import main

if __name__ == "__main__":
    main()
