"""`python -m banachvi`."""

from banachvi.cli import main

raise SystemExit(main())
