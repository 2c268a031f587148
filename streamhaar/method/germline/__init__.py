"""The segmentation method `germline`: integer copy numbers in read depth, from one bin up.

- `bins`: each bin's noise, and whether a deletion of that bin alone could be called.
- `segmenting`: a hidden Markov model with the likelihood and priors of `method.calling`.
"""
