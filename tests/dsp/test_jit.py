import numba.core.caching

from emgnet.dsp.jit import kernel


def double(x):
    return 2 * x


def test_a_kernel_is_cached_where_it_can_be_and_runs_where_not(monkeypatch):
    assert kernel()(double).stats.cache_path

    def read_only(self):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", read_only)
    uncached = kernel()(double)
    assert uncached(21) == 42 and uncached.stats.cache_path is None
