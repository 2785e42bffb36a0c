"""HDF5 and what is built on it: netCDF-4, MATLAB v7.3, the layouts of pandas, and qecfit's own files."""
