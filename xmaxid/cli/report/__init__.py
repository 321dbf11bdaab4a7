"""The pictures and the page that the command writes."""
