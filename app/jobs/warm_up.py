"""Importing this module loads every kernel, and compiles those that are not in the cache.

The process that workers are forked from imports it, so that each is born ready.
"""

import gc
import logging

from threadpoolctl import threadpool_limits

from mpcm_core.methods import METHODS, compile_method

from .gallery import examples

threadpool_limits(1)
examples()
for _name in METHODS:
    try:
        compile_method(_name, places=True)
    except Exception as error:
        logging.getLogger("mpcm").warning("The method %s could not be warmed up: %r", _name, error)
# The collector would otherwise write to every object, and each worker get its own copy.
gc.collect()
gc.freeze()
