"""The machinery of `streamhaar run`: plan every step, refuse if need be, and only then write.

- `folder`: the output folder, and its record of what each file is.
- `origin`: the identity of a run's input, and how it differs from that of an earlier run.
- `plan`: the list of steps, each with a key that says whether it must be done again.
- `steps`: importing, normalising, segmenting and calling, as steps of a plan.

`streamhaar.pipeline` puts these together, and adds the last step, which writes the tables.
"""
