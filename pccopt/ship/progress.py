"""What a long computation is doing, as log records that the command line shows."""

import logging

PROGRESS = logging.getLogger("pccopt.progress")


def report_stage(text: str) -> None:
    """Announce a stage of the work, such as "Sizing the plant"."""
    PROGRESS.info(text)


def report_step(text: str) -> None:
    """Say how far the current stage has got. Steps are frequent, so most are never shown."""
    PROGRESS.debug(text)
