"""Programs that some tests need. Without one they are skipped, except where all are required."""

import os
import shutil

import pytest


def find_program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")


def program(name):
    if path := find_program(name):
        return path
    reason = f"{name} is not installed; .ci/run names its Debian packages"
    return (
        pytest.fail(reason)
        if "SKETCHD_TEST_REQUIRE_PROGRAMS" in os.environ
        else pytest.skip(reason)
    )
