"""Running work over a cohort or a result, in bounded memory. Nothing here knows any method.

All work ends up as jobs for `streamhaar_storage.tasks.run_jobs`, which is the only runner. This
package decides how the data are divided among those jobs.

- `layout`: how a cohort is divided into blocks, given its chunks and the available memory.
- `work`: jobs that apply a function to each block of a cohort's tracks.
- `sources`: jobs that give, or apply a function to, each block of a result's segments.
- `task_warnings`: warnings about samples, which travel from the tasks to the client.
- `saving`, `resuming`: writing a result to a store, and continuing an interrupted run.
- `cluster`: setting up the Dask scheduler that the command line asks for.
"""
