import sys

from wmbridge_tools.cli import main

sys.exit(main())
