"""Nothing from a log reaches the terminal as a control character."""

import sys

import pytest

from dispatchgym.experiments.cli.main import main
from dispatchgym.experiments.cli.output import progress_bar, show_table
from dispatchgym.experiments.cli.terminal import guarded_output

RAW, SPELLED = "\x1b[31m\x07\x9b\u202e", r"\x1b[31m\x07\x9b\u202e"


@pytest.mark.parametrize("command", ["trace", "fit"])
@pytest.mark.parametrize("size", ["2", "bad"])
def test_a_column_s_name_is_spelled_out_in_notes_and_errors(tmp_path, monkeypatch, capsys, command, size):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{1 + n % 3},{1 + n % 2}\n" for n in range(40))
    (tmp_path / "log").write_text(f"gap {RAW},size\n{rows}{size},1\n", "utf-8")
    main([command, "log", "--time", "1", *(["--servers", "2", "--out", "fit.toml"] if command == "fit" else [])])
    printed = "".join(capsys.readouterr())
    assert SPELLED in printed
    assert not set("\x1b\x07\x9b\u202e") & set(printed)


def test_tables_and_lines_under_a_progress_bar_are_spelled_out(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with guarded_output():
        show_table([RAW], [[RAW]])
        with progress_bar("working"):
            print(RAW)
    printed = "".join(capsys.readouterr())
    assert printed.count(SPELLED) == 3
    assert "\x1b[?25l" in printed  # the bar still hides the cursor
