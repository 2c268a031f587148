"""The calling stage, which applies `method.calling` to the segments of a whole result.

- `rules`: the entry point, which chooses the rule and stores the calls.
- `context`: what `levels` and `copies` learn from the cohort first: baselines and sexes.
- `input_flags`: the QC flags that do not depend on the calls.
- `copies`: calling by the copy-number model.
- `paper`: calling by the paper's rules, which read the probes' values again.
- `imported`: sexes and calls for copy numbers that another program found.
"""
