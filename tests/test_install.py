"""The installer under a temporary root, and the units that it installs."""

import os
import re
import subprocess
import sys
import sysconfig

import pytest

from tests.support import ROOT, program

UNITS = ("soiling-agent.service", "soiling-agent-page.service")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_it_installs_and_upgrades_keeping_settings_and_data(tmp_path):
    program("systemctl")
    # Offline: pip finds the dependencies, and the build backend, in the tests' own environment.
    env = os.environ | {
        "PYTHON": sys.executable,
        "PYTHONPATH": sysconfig.get_path("purelib"),
        "PIP_NO_INDEX": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this one the wrong way round
    }
    root = tmp_path / "root"
    install = (ROOT / "systemd" / "install.sh", "--root", root)
    command = root / "usr/local/bin/soiling-agent"
    assert "Next:" in run(*install, env=env, cwd=tmp_path)
    wanted = root / "etc/systemd/system/multi-user.target.wants"
    assert sorted(path.name for path in wanted.iterdir()) == sorted(UNITS)
    if os.geteuid() == 0:
        [uid] = re.findall(r"^soiling-agent:x:(\d+)", (root / "etc/passwd").read_text(), re.M)
        assert (root / "var/lib/soiling-agent").stat().st_uid == int(uid)
        assert re.search(r"^dialout:.*soiling-agent", (root / "etc/group").read_text(), re.M)

    # The installed copy is whole: profiles and templates too.
    data = root / "var/lib/soiling-agent"
    assert "kipp-smp" in run(command, "profiles", env=env, cwd=tmp_path)
    run(command, "demo", "--days", 1, "--out", data, env=env, cwd=tmp_path)
    settings = root / "etc/soiling-agent/station.toml"
    settings.write_text("# mine")
    store = (data / "station.db").read_bytes()
    [module] = root.glob("opt/soiling-agent/lib/*/site-packages/agent/errors.py")
    module.write_text("# as an older release had it")
    (wanted / UNITS[1]).unlink()

    assert "kept" in run(*install, env=env, cwd=tmp_path)
    assert module.read_text() == (ROOT / "agent/errors.py").read_text()
    assert (settings.read_text(), (data / "station.db").read_bytes()) == ("# mine", store)
    assert [path.name for path in wanted.iterdir()] == [UNITS[0]]


@pytest.mark.parametrize("unit", UNITS)
def test_a_unit_is_valid_and_hardened(tmp_path, unit):
    analyze, text = program("systemd-analyze"), (ROOT / "systemd" / unit).read_text()
    (tmp_path / unit).write_text(text.replace("/opt/soiling-agent", sys.prefix))
    assert unit not in run(analyze, "verify", tmp_path / unit)
    run(analyze, "security", "--offline=true", "--threshold=25", tmp_path / unit)


def test_the_hardening_hides_no_serial_port():
    text = (ROOT / "systemd" / UNITS[0]).read_text()
    assert "\nSupplementaryGroups=dialout\n" in text
    assert not re.search(r"^(PrivateDevices|PrivateUsers|Device|ProtectClock)", text, re.M)
