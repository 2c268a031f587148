"""The one step that takes another program's segments to a result with calls."""

import logging
from functools import partial

import numpy as np

from streamhaar.execution.saving import save_with_calls
from streamhaar.execution.sources import Finished
from streamhaar.method.calling.settings import Rule
from streamhaar.stages.call.rules import call
from streamhaar.stages.imported import check_options, open_finished
from streamhaar.stages.run.folder import RESULT
from streamhaar.stages.run.plan import Plan, Step
from streamhaar.version import code_identity
from streamhaar_storage.errors import InputError
from streamhaar_storage.ingest.segment_files import one_a_sample

log = logging.getLogger("streamhaar")


def adopting(plan: Plan, copies: Rule, is_asked: bool, together: str | None) -> Finished:
    """Calls that the files hold are kept, unless copies are asked for."""
    given, store = plan.given, plan.folder.location / RESULT
    check_options(given.options, given.files[0])
    if given.has_normals or together is not None:
        raise InputError(
            f"{given.files[0]} holds segments, which cannot be normalised or segmented again; "
            f"leave out {'the normals' if given.has_normals else '--together'}"
        )
    wants_copies = is_asked or copies != Rule("copies")
    key = plan.key(plan.origin, plan.sheet(), wants_copies and copies.to_json(), code_identity())
    if plan.is_done(RESULT, key, RESULT):
        say = partial(log.info, "The files are unchanged since they were read into %s", store)
        plan.steps.append(Step(RESULT, key, False, say, (RESULT,)))
        return Finished.stored_at(store)
    source = open_finished(one_a_sample(given.files), given.options)
    rows = np.arange(len(source.names))
    if wants_copies or "calls" not in source.provenance:
        rule = copies if wants_copies else Rule("levels")
        log.info("The input is another program's segments. Calling them by %s", rule.by)
        source = call(source, rows, None, rule, (), x_compensation=False)
    else:
        log.info("The input is another program's segments, and their calls are kept")
    act = partial(save_with_calls, source, rows, store, force=True)
    plan.steps.append(Step(RESULT, key, True, act, (RESULT,)))
    return source
