"""One description of the whole way from file to export, how it is chosen, stored and carried out."""
