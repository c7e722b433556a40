"""Files that may hold several tables: workbooks, map files and zip archives. The driver reads them."""
