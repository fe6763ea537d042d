import re
import subprocess
import sys
from importlib.metadata import version

import typer

from tallywatt.cli import build_app, with_plain_help
from tallywatt.report.numbers import shown


def test_version_prints_the_installed_release():
    done = subprocess.run([sys.executable, "-m", "tallywatt", "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"tallywatt {version('tallywatt')}\n")


def test_no_help_shows_a_python_type(capsys):
    def visit(command):
        command.get_help(typer.Context(command))
        for each in getattr(command, "commands", {}).values():
            visit(each)

    visit(with_plain_help(typer.main.get_command(build_app())))
    text = capsys.readouterr().out
    assert "start|end" in text
    assert re.findall(r"<\w+[^>]*>?|x[<>]=|[{\[]\[?\w+[.\]]*\}|\[\[", text) == []


def test_a_small_figure_has_no_exponent():
    assert (shown(5.1e-05), shown(1234.5678)) == ("0.000051", "1,234.57")
