"""What xarray's labels mean: layout, coordinates, dates, units, missing-value codes and CF."""
