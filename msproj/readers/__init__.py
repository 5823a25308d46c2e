"""From a file to labelled numbers, in small steps: decode, split, find the table, read labels, read numbers."""
