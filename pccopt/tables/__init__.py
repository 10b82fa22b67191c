"""Reading users' tables, which logs, data sets and measurements all come as."""
