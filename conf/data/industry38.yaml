# 38 industry portfolios, daily, from the Kenneth R. French Data Library. Downloaded once.
name: industry38

# A file, or a folder of IDX files, to read in place of the named set. Takes text.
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

# The columns to keep: names, or how many from the left. Takes a whole number, text or a list such as [a,b].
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

# How to read 01/02/2024. `ignore` keeps the rows in the file's order. Takes 'auto', 'day_first',
# 'month_first' or 'ignore'.
dates: auto

# The decimal mark. Takes 'auto', 'point' or 'comma'.
decimal: auto

# The text encoding, such as `cp1251`. Takes text.
encoding: null
