"""Where each public name, method and catalogue problem lives, so that it loads on first use."""

import importlib
import pkgutil

EXPORTS: dict[str, str] = {}
METHODS: dict[str, str] = {}
PROBLEMS: dict[str, str] = {}

for _part in pkgutil.iter_modules(__path__):
    _module = importlib.import_module(f"{__name__}.{_part.name}")
    EXPORTS |= getattr(_module, "EXPORTS", {})
    METHODS |= getattr(_module, "METHODS", {})
    PROBLEMS |= getattr(_module, "PROBLEMS", {})
