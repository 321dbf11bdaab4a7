"""The model of days, on arrays: each day is one storm R W, and storms persist from day to day."""
