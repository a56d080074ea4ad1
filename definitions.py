"""The code location for workspace.yaml: the pipeline in $SSD_CONFIG, or in ssd.yaml beside it."""

import os
from pathlib import Path

from ssd_dagster import build_definitions

defs = build_definitions(os.environ.get("SSD_CONFIG") or Path(__file__).with_name("ssd.yaml"))
