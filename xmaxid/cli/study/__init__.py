"""`xmaxid study`: an attribution study from a TOML file."""
