from distributed import Client, LocalCluster

import streamhaar as sh
from tests.helpers import assert_same_segments, make_cohort, steps


def test_a_task_that_holds_the_only_thread_can_segment():
    def segments():
        return sh.segment(make_cohort(steps())).segments()

    expected = segments()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, protocol="tcp", **local) as cluster,
        Client(cluster) as client,
    ):
        assert_same_segments(client.submit(segments).result(60), expected)
