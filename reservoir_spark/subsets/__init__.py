"""A subset: a sample of one table, with the rows of other tables that it takes for them all to join."""
