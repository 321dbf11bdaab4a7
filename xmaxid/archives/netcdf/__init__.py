"""The reader of netCDF files and Zarr stores."""
