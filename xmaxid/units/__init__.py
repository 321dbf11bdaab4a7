"""Units and time, as CF files write them."""
