"""How well a model explains a record, and what to tell the user of it.

`validation` scores it and `displays` draws that. `faults` confirms faulty readings, and `adequacy`
says when the record cannot support the model.
"""
