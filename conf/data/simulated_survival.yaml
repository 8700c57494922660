# 400 simulated subjects under proportional hazards, with ties and censoring. Offline.
name: simulated_survival

# A file, or a folder with a file for each asset or with IDX files, to read in place of the named set. Takes
# text.
path: null

# Whether the numbers are returns or prices. Takes 'auto', 'returns' or 'prices'.
kind: auto

# A factor on every value, applied after prices have become percent returns. Takes a number.
scale: 1.0

# What to do about gaps. `auto` drops incomplete rows unless over half would go. Takes 'auto', 'drop_rows',
# 'drop_columns', 'zero' or 'keep'.
missing: auto

# Which table, sheet or array: a number from 1, or part of its title. Takes a whole number or text.
section: null

# Keep this many of the latest rows. Takes a whole number.
last: null

# The assets or features to keep: names, or how many from the left. Takes a whole number, text or a list such
# as [a,b].
columns: null

# The column or array of class labels: a name, or a number from 1 (-1 is the last column). Takes a whole
# number or text.
label: null

# The two classes to keep. The first becomes -1 and the second +1. Takes a list such as [a,b].
classes: null

# Scale each row of classification data to unit norm. Takes true or false.
normalize: true

# Whether the table has a row of column names. Takes true or false.
header: null

# Whether the first column labels the rows instead of holding data. Takes true or false.
index: null

# How to read 01/02/2024. `ignore` keeps the rows in the file's order, and `newest_first` reverses it. Takes
# 'auto', 'day_first', 'month_first', 'ignore' or 'newest_first'.
dates: auto

# The decimal mark. Takes 'auto', 'point' or 'comma'.
decimal: auto

# The text encoding, such as `cp1251`. Takes text.
encoding: null

# What the columns of returns or prices are: assets (`wide`), the fields of one asset (`quotes`), several
# fields for each asset (`fields`), or a row for each date and asset (`long`). Takes 'auto', 'wide', 'quotes',
# 'fields' or 'long'.
layout: auto

# The field that holds the prices or returns, such as `Close`: a name, or a number from 1. Takes a whole
# number or text.
field: null

# The column of a long table that names the assets. Takes a whole number or text.
asset_column: null

# The column that holds the dates, or the periods' numbers. Takes a whole number or text.
date_column: null

# Which row to use when a date has several that differ. `auto` stops. Takes 'auto', 'first' or 'last'.
duplicates: auto

# Columns or assets to leave out. Takes text or a list such as [a,b].
exclude: []

# Columns that are data, though they look like identifiers. Takes text or a list such as [a,b].
keep: []

# Columns to turn into indicators, though they hold numbers or very many categories. Takes text or a list such
# as [a,b].
categories: []

# The column or array of a numeric target, in place of `label`. Takes a whole number or text.
target: null

# The column of survival times. It needs `event`. Takes a whole number or text.
time: null

# The column that says whether each time ended in the event, or was censored. Takes a whole number or text.
event: null

# The column of the rows' weights. Takes a whole number or text.
weights: null
