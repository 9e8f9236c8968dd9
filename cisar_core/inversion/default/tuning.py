"""The former home of `cisar_core.tuning`."""

from cisar_core.tuning import *  # noqa: F403
