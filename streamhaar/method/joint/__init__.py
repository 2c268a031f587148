"""Joint segmentation: the `refine` method for groups of samples that share most breakpoints.

Biopsies of one patient are the typical group. A step that is too faint to find in any one sample
can be found in all of them together, and is placed at the same probe in each. Every sample keeps
its own noise model and means. The user asks for this with `together`.

- `segmenting`: the entry points. Start reading here.
- `fitting`: the kernel that segments one chromosome of one group.
- `breakpoints`: prunes and moves the group's breakpoints, and decides which samples have each.
- `statistics`: the evidence for a breakpoint in one sample and in the whole group.
"""
