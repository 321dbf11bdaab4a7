"""Print the comparison with peers: `python -m benchmarks.peers [WORD ...]`, for the jobs whose names hold a word."""

import sys

from benchmarks.peers.table import run

run(words=sys.argv[1:])
