"""Text from a file or an autopilot cannot send escape codes to the terminal."""

import io
import logging
import sys

import pytest
from rich.table import Table

from uav_placement.cli.console import terminal_console
from uav_placement.cli.main import main
from uav_placement.files.terminal import plain_output, printable

TITLE, CLEAR = "\x1b]0;title\x07", "\x1b[2J"


@pytest.mark.parametrize("code", ["\x1b", "\x07", "\x08", "\r", "\x7f", "\x9b", "\u202e", "\udc9b"])
def test_each_kind_of_code_is_replaced(code):
    assert printable(f"Zürich\t{code}東京\r\n") == "Zürich\t?東京\r\n"


@pytest.mark.parametrize("command", ["plan", "simulate", "check", "size"])
def test_an_error_quotes_a_file_without_its_codes(tmp_path, capsys, command):
    mission = tmp_path / "mission.yaml"
    mission.write_text('users: {file: "\\e[2Jusers.csv"}')
    assert main([command, str(mission), *(["--coverage", "90"] if command == "size" else [])]) == 2
    printed = "".join(capsys.readouterr())
    assert "?[2Jusers.csv" in printed and "\x1b" not in printed


def test_prints_and_logs_are_plain(capsys):
    with plain_output():
        print(TITLE)
        logging.lastResort.handle(logging.makeLogRecord({"msg": CLEAR}))
    assert tuple(capsys.readouterr()) == ("?]0;title?\n", "?[2J\n")


def test_a_table_keeps_its_own_colours_and_takes_none_from_its_text(monkeypatch):
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setattr(sys, "stdout", screen := io.StringIO())
    table = Table("Note", style="red")
    table.add_row(f"{CLEAR} [link=http://127.0.0.1]here[/link]")
    with plain_output():
        console = terminal_console(force_terminal=True, color_system="standard", width=100)
        console.print(table, TITLE)
        console.bell()
    printed = screen.getvalue()
    assert "\x1b[31m" in printed and printed.count("\a") == 1
    assert "?[2J [link=" in printed and CLEAR not in printed and "\x1b]" not in printed
