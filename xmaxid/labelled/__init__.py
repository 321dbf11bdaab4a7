"""What xarray's labels mean: layout, coordinates, covariates, missing-value codes and CF."""
