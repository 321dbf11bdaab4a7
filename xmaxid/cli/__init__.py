"""The `xmaxid` command."""

from xmaxid.cli.parser import main

__all__ = ["main"]
