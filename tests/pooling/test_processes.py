"""Many places are shared among processes."""

from tests.helpers import in_new_process

# A script without a guard for its main part, and with a class of its own.
SCRIPT = """
    import os, threading, equinox as eqx, numpy as np, dsajax as dsa
    from dsajax.inference.workers import processes

    class Factor(eqx.Module):
        value: float

    processes.spare_cores, processes._ITEMS_EACH = lambda: 2, 2
    random = np.random.default_rng(0)
    places = {name: dsa.Data(dsa.Counts(random.poisson(40, 12), 7 * np.arange(13))) for name in "abcd"}
    shared = dsa.track_many(places, dsa.Gamma(7, 3))
    assert all(dsa.track(data, dsa.Gamma(7, 3)).draws.equals(shared.fits[name].draws) for name, data in places.items())

    def doubled(factor):
        threading.Event().wait(0.2)
        return Factor(2 * factor.value), os.getpid()

    found, where = zip(*processes.in_processes(doubled, [Factor(each) for each in range(6)]))
    assert found == tuple(Factor(2 * each) for each in range(6))
    locks = [threading.Lock() for _ in range(6)]  # which cannot be sent
    assert list(processes.in_processes(lambda lock: threading.Event().wait(0.1) or lock, locks)) == locks
    print(len(set(where)))
"""


def test_other_processes_give_the_same_results():
    assert in_new_process(SCRIPT).stdout.strip() == "2"
