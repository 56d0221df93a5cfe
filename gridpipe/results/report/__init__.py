"""The report: one HTML file whose charts are SVG, drawn here."""
