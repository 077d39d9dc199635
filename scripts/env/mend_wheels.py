"""Point the ROS wheels' CMake files at this environment's headers, not their build host's."""

import re
import sys
import sysconfig
from pathlib import Path

import numpy

HEADERS = {
    r"/opt/python/[\w-]+/include/python[\d.]+": sysconfig.get_path("include"),
    r"/opt/python/[\w./-]+/numpy/_?core/include": numpy.get_include(),
}

for path in Path(sys.prefix).glob("share/*/cmake/*.cmake"):
    text = original = path.read_text()
    for pattern, folder in HEADERS.items():
        text = re.sub(pattern, folder, text)
    if text != original:
        path.write_text(text)
