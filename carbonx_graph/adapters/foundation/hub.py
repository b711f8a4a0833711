"""Fetch a checkpoint's configuration and safetensors from the Hugging Face hub, and nothing else."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from carbonx_graph.adapters.foundation.checkpoint import CONFIG, INDEX, WEIGHTS, shard_names
from carbonx_graph.core.errors import InputError
from carbonx_graph.core.messages import get_logger

logger = get_logger(__name__)

_PATIENCE_SECONDS = 5
_HUB_ID = re.compile(r"\w[\w.-]*/\w[\w.-]*")

Check = Callable[[dict[str, Any]], None]


def fetch(family: str, hub_id: str, revision: str | None, check: Check) -> Path:
    """Give the folder of a model in the hub's cache, after downloading what is missing.

    When the hub cannot be reached, an earlier download of the same revision serves. The hub's own error
    texts are never passed on, since they can hold credentials. `check` may refuse the model by its
    settings, before any weights are downloaded.

    Raises:
        InputError: There is no such model or revision, or it is out of reach and not downloaded.
    """
    if not _HUB_ID.fullmatch(hub_id):
        raise InputError(
            f"--model {family}: what follows the colon is no folder, and no hub id such as OWNER/NAME. "
            "Check it, and write options after it as ,NAME=VALUE."
        )
    from huggingface_hub import errors

    try:
        online = _answers(hub_id, revision)
        return _download(hub_id, revision, online, check)
    except errors.GatedRepoError:
        cause = "this model is gated. Accept its terms on the hub, and set HF_TOKEN."
    except errors.RevisionNotFoundError:
        cause = f"there is no revision {revision or 'main'}. Give a branch, tag or commit of it."
    except (errors.RepositoryNotFoundError, errors.HFValidationError):
        cause = "no such folder, or model on the hub. Check the name, and set HF_TOKEN if it is private."
    except errors.RemoteEntryNotFoundError:
        cause = f"it lacks {CONFIG} or {WEIGHTS}, and pickled weights are never read. Choose another."
    except errors.LocalEntryNotFoundError:
        cause = (
            "the hub is out of reach, and this model has not been downloaded. Check the connection, "
            f"HF_ENDPOINT and HF_HUB_OFFLINE; or copy its files here and write --model {family}:FOLDER."
        )
    except InputError:
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or type(error).__name__
        cause = f"the download failed ({reason}). Check the connection and the room in HF_HOME, then retry."
    raise InputError(f"{hub_id}: {cause}")


def _answers(hub_id: str, revision: str | None) -> bool:
    """Ask once and briefly, because a download retries a dead hub for minutes."""
    from huggingface_hub import constants, errors, get_hf_file_metadata, hf_hub_url

    if constants.is_offline_mode():
        return False
    try:
        get_hf_file_metadata(hf_hub_url(hub_id, CONFIG, revision=revision), timeout=_PATIENCE_SECONDS)
    except (
        errors.HFValidationError,
        errors.RemoteEntryNotFoundError,
        errors.RepositoryNotFoundError,
        errors.RevisionNotFoundError,
    ):
        raise
    except Exception as error:  # The hub's HTTP library, and so its errors, change between releases.
        logger.info("The hub gave no answer (%s). Looking for an earlier download.", type(error).__name__)
        return False
    return True


def _download(hub_id: str, revision: str | None, online: bool, check: Check) -> Path:
    from huggingface_hub import errors, hf_hub_download

    def get(name: str, revision: str | None) -> Path:
        return Path(hf_hub_download(hub_id, name, revision=revision, local_files_only=not online))

    folder = get(CONFIG, revision).parent
    check(json.loads((folder / CONFIG).read_bytes()))
    commit = folder.name  # A branch may move between two requests.
    try:
        get(WEIGHTS, commit)
    except errors.EntryNotFoundError:
        for shard in shard_names(get(INDEX, commit)):
            get(shard, commit)
    return folder
