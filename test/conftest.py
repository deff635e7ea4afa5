import os

from ddf_fusion.threads import use_one_blas_thread

use_one_blas_thread()
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
