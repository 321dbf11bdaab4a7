from tests.plot.conftest import *  # noqa: F403  (the report is tested on the figures' data)
