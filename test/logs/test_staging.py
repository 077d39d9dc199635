import pytest

from nls_ros.logs.staging import staged_folder


def write(target, *names, fail=False):
    with staged_folder(target) as stage:
        for name in names:
            (stage / name).write_text(str(names))
        if fail:
            raise KeyboardInterrupt


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != ".nls-files"}


def test_a_failure_leaves_the_good_output(tmp_path):
    write(tmp_path, "a")
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, "a", "b", fail=True)
    assert contents(tmp_path) == before


def test_a_new_run_removes_the_last_one_but_not_the_users_files(tmp_path):
    write(tmp_path, "a", "b")
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, "a")
    assert contents(tmp_path) == {"a": "('a',)", "notes": "mine"}
