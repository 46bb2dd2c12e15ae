"""Users' tables, from CSV files and workbooks."""
