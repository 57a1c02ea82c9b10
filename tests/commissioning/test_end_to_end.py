"""The field guide's path, with the real commands and no file edited by hand."""

import json
import os
import signal
import subprocess
import time

from tests.brokers import Subscriber, embedded_broker
from tests.commissioning.station import VENDORS
from tests.support import cli, cli_json, running, wait_for


def test_scan_init_check_and_run_give_a_logging_station(tmp_path):
    port, config = tmp_path / "rs485", ["-c", tmp_path / "station.toml"]
    instruments = [word for spec in VENDORS for word in ("--instrument", spec)]
    simulate = ["simulate", "--pty", port, "--start", "2026-06-01T12:00", "--json", *instruments]
    with (
        running(*simulate, stdout=subprocess.PIPE) as simulator,
        embedded_broker() as broker,
        Subscriber(broker) as subscriber,
    ):
        assert simulator.stdout.readline()
        found = cli_json("scan", port, "--units", "1-6")["devices"]
        assert {each["unit"]: each["profiles"][0] for each in found} == {
            1: "imt-si-rs485",
            2: "seven-3s-is",
            3: "kipp-smp",
            4: "sonbus-xm9505",
        }

        answers = ["1", "", "2", "", "", "mesa-1", "America/Phoenix", "33.4", "-112", broker.url]
        cli("init", port, *config, input="\n".join([*answers, "", ""]))
        assert cli_json("check", *config)["passed"]

        with running("run", *config) as daemon:
            wait_for(lambda: "online" in subscriber.texts("status"))
            # The daemon holds the port now.
            read = cli("read", *config, "--json")
            assert "daemon is running" in read.stderr
            assert json.loads(read.stdout)["poa"]["raw"]
            checks = {each["name"]: each["result"] for each in cli_json("check", *config)["checks"]}
            assert checks["daemon"] == checks["isc_soiled"] == checks["broker"] == "pass"
            assert "another program" in cli("scan", port, exit_code=1).stderr
            os.utime(config[1], (time.time() + 60,) * 2)
            assert "restart it" in cli("read", *config).stderr
            daemon.send_signal(signal.SIGTERM)
            assert daemon.wait(60) == 0

    record = cli_json("status", *config, exit_code=1)["live"]
    assert record["poa"] > 50
    assert 0.95 < record["isc_soiled"] / record["isc_clean"] < 1.05
    assert record["temp_clean"] > 0
