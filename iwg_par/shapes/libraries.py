"""Let the library of an extra read a file."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from iwg_par.errors import InputError, optional_module


@contextmanager
def library_for(module: str, extra: str, file_format: str) -> Iterator[Any]:
    """The module. Its remarks, which every rank would print, are muted, and its failures become one message."""
    logger, mute = logging.getLogger(module.partition(".")[0]), logging.NullHandler()
    logger.addHandler(mute)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield optional_module(module, extra, f"reading {file_format}")
    except InputError:
        raise
    except Exception as error:  # parsers raise almost anything on a damaged file
        reason = " ".join(str(error).split())[:200]
        detail = f" ({reason})" if reason and " at 0x" not in reason else ""
        raise InputError(
            f"the file is truncated, damaged or a kind of {file_format} that cannot be read{detail}"
        ) from None
    finally:
        logger.removeHandler(mute)
