"""Reads the files that users bring, and writes exports.

`history` leads a station's files through these steps:

1. `source`, `workbook`, `json_lines`: bytes to lines of text.
2. `table`: where the header and the rows are. `columns`, `time_columns`, `names`, `units`: which
   column is which. `folders`: which files and sheets to take.
3. `reading`, with `cells`, `numbers` and `stamps`: rows to arrays, which wait in the `spool`.
4. `date_order`, `clock`: what the stamps mean, now that the whole file is known.
5. `series`, with `merge` and `rain_totals`: all rows as one sorted series.
6. `checks`, `report`: whether it makes sense, and what was skipped.

`events` and `rain` read the files that go with them.
"""
