"""Text, spreadsheets, TOML, JSON and MATLAB data, read as people save them. Nothing here knows a network."""
