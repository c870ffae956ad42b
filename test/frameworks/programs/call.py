"""Calls each named function of the loaded libraries with no arguments, and prints what they return."""

import ctypes
import json
import sys

process = ctypes.CDLL(None)
print(json.dumps([getattr(process, name)() for name in sys.argv[1:]]))
