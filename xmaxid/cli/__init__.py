"""The `xmaxid` command."""

from xmaxid.cli.command_line import main

__all__ = ["main"]
