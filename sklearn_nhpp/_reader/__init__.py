"""Reading failure logs from text files and workbooks."""
