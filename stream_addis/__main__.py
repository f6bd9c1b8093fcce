import sys

from stream_addis.cli.main import main

sys.exit(main())
