from threadpoolctl import threadpool_limits

import labauto

COUNTING = """
import labauto, threadpoolctl

class Threads(labauto.DeviceMethod):
    name = "threads"
    def extract(self, data):
        yield labauto.Result("threads", max(one["num_threads"] for one in threadpoolctl.threadpool_info()))

@labauto.hookimpl
def labauto_methods():
    return [Threads]
"""


def test_an_extraction_uses_one_blas_thread_whatever_its_caller_does(small_run, tmp_path):
    """More would change the last digits. No other test would notice, since all run with one."""
    (plugin := tmp_path / "counting.py").write_text(COUNTING, encoding="utf-8")
    with threadpool_limits(2):
        run = labauto.extract(
            small_run.folder, tmp_path / "run", methods=["threads"], exports=[], plugins=plugin
        )
    assert run.findings("L130").require("threads").value == 1
