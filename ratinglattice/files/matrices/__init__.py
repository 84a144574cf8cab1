"""The steps of `read_matrix`: `choice` of a table, `layouts` to labels, `states` to a scale, `units` to fractions."""
