"""What `region=` means: masks, boxes, polygons and outline files."""
