"""Result files, the independent checker and the report."""
