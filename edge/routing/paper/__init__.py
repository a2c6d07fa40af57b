"""The models of Seth, Pirnia and Bookbinder's paper. Numbers in brackets are its equations."""
