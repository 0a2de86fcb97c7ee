"""Tables, in text files and in workbooks."""
