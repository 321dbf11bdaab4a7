"""The allocator is changed only in a process that dask started with its own setting."""

import multiprocessing
import os
import platform

import pytest

from xmaxid.parallel import allocator


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="The setting is glibc's.")
def test_the_client_of_a_local_cluster_is_left_alone(monkeypatch):
    monkeypatch.setattr(os, "environ", {"MALLOC_TRIM_THRESHOLD_": "65536"})
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
    assert allocator._library.__wrapped__() is None
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    assert allocator._library.__wrapped__() is not None
