"""Files to curves. `reader.read_table` takes these steps, each in the file that is named.

1. `sources` finds and unpacks the files, and `parsing` makes a sheet of cells of each.
   `formats` adds what a specification says, if the file names one.
2. `tables` splits a sheet that holds several, and `body` and `headers` find the data in each.
3. `roles` decides which columns hold the time, the value and the detector.
4. `records` joins the files, and reads the values with `numbers`.
5. `timing` gives each reading its time, by the `forms` of dates and times and by `zones`.
6. `curves` cuts the readings into curves, after `totals` if they are a meter's.

Beneath these, `sheets` holds the cells, `columns` tells what one column looks like, and `stamps`
reads the text of a date. A step that needs the user to choose raises `options.NeedsOption`, and
`advice` tries its choices.
"""
