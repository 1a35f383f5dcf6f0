"""The gridhedge command, whose pages fetch nothing until a line of input comes."""

import sys

if __name__ == "__main__":
    from gridhedge_app.cli import main
    from gridhedge_app.dashboard.web import page

    fetch = page.fetch

    def on_cue(*arguments):
        fetched = fetch(*arguments)
        sys.stdin.readline()
        print("fetched", flush=True)
        return fetched

    page.fetch = on_cue
    main()
