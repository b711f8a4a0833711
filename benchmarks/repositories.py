"""Read files of public GitHub repositories at fixed commits, by download or from local clones."""

import http.client
import subprocess
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import NamedTuple

from carbonx_graph import InputError

HOST = "https://raw.githubusercontent.com"
PAUSES_SECONDS = (2, 10, 60)
_TIMEOUT_SECONDS = 60


class Repository(NamedTuple):
    """A repository's `owner/name`, and the commit to read."""

    name: str
    commit: str

    def read(self, path: str, clones: Path | None) -> bytes:
        """Give a file, from the clone `owner+name` in the folder `clones`, or else by download.

        Raises:
            InputError: The file cannot be had.
        """
        return self._download(path) if clones is None else self._show(path, clones)

    def _show(self, path: str, clones: Path) -> bytes:
        clone = clones / self.name.replace("/", "+")
        if not clone.is_dir():
            raise InputError(f"{clone} is missing. Run: git clone https://github.com/{self.name} {clone}")
        try:
            shown = subprocess.run(["git", "show", f"{self.commit}:{path}"], cwd=clone, capture_output=True)
        except FileNotFoundError:
            raise InputError("--clones needs git. Install it, or leave --clones out to download.") from None
        if shown.returncode:
            cause = shown.stderr.decode(errors="replace").strip()
            raise InputError(f"{clone} must hold {path} at commit {self.commit}. git says: {cause}")
        return shown.stdout

    def _download(self, path: str) -> bytes:
        url, pauses = f"{HOST}/{self.name}/{self.commit}/{path}", iter(PAUSES_SECONDS)
        while True:
            try:
                with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as reply:
                    return reply.read()
            except (OSError, http.client.HTTPException) as error:
                lasting = isinstance(error, urllib.error.HTTPError) and error.code < 500 and error.code != 429
                if lasting or (pause := next(pauses, None)) is None:
                    raise InputError(f"{url}: {error}. Try again later, or use --clones.") from None
                time.sleep(pause)
