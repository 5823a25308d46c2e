"""results.xlsx: a projection and its variants, laid out for a colleague. xlsxwriter loads only when one is written."""
