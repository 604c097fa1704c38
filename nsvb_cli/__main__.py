"""``python -m nsvb_cli`` is ``nsvb``."""

from nsvb_cli import main

if __name__ == "__main__":
    main()
