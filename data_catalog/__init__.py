"""The data sets that xmaxid knows, and the scripts that made the packaged ones."""
