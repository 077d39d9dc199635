"""The nodes, and what starts and configures one."""

import os

# Before NumPy loads. BLAS threads would only spin: the matrices are too small to share out.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
