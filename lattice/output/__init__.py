"""Result files, tables, figures, movies and reports."""
