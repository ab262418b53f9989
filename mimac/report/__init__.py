"""What a run publishes: charts, the HTML report, the workbook, and the rules for small counts."""
