import sys
from dataclasses import dataclass

import pytest

from pyodecomp._cli.main import main


@dataclass
class Exit:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run the command in this process and in an empty folder. `--json` needs a real process."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["pyodecomp", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Exit(ended.value.code, *capsys.readouterr())

    return run
