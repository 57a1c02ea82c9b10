"""Reads the files that users bring, and writes exports.

A file passes through `source` (bytes to text), `cells` and `table` (text to columns), `columns`
(which is which), `numbers`, `stamps` and `clock` (what the cells mean), and `history` (all files
as one sorted series). `events` and `rain` read the files that go with it.
"""
