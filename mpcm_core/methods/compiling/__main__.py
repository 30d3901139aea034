"""Compile the methods named, or all of them, into the cache."""

import gc
from argparse import ArgumentParser

from ...errors import ModelError
from ..registry import METHODS
from . import compile_method

parser = ArgumentParser(prog="python -m mpcm_core.methods.compiling", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(METHODS))
parser.add_argument("--no-estimate", action="store_true", help="leave out the error estimates")
parser.add_argument("--places", action="store_true", help="add what models with places need")
arguments = parser.parse_args()
gc.disable()
try:
    compile_method(
        *(arguments.names or METHODS), estimate=not arguments.no_estimate, places=arguments.places
    )
except ModelError as error:
    parser.error(str(error))
