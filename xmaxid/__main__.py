"""`python -m xmaxid` is the `xmaxid` command."""

from xmaxid_command import run

if __name__ == "__main__":
    run()
