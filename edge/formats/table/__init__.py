"""Tables as people save them, in CSV or XLSX: their rows, columns, dates and times."""
