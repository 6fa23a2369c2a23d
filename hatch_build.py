"""Writes the commit into a wheel or a source archive, so that an installed lifeval knows it."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CommitHook(BuildHookInterface):
    def initialize(self, version, build_data):
        # An editable installation asks git each time, and a source archive has the file already.
        if version == "editable" or not Path(self.root, ".git").exists():
            return
        try:
            commit = self._git("rev-parse", "HEAD")
            edited = self._git("status", "--porcelain", *self.config["packages"])
        except (OSError, subprocess.CalledProcessError):
            return
        self._folder = TemporaryDirectory()
        file = Path(self._folder.name, "commit.txt")
        file.write_text(commit + ("+changes" if edited else ""))
        build_data["force_include"][str(file)] = "pipelines/commit.txt"

    def _git(self, *arguments):
        return subprocess.check_output(["git", *arguments], cwd=self.root, text=True).strip()
