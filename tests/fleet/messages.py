"""Stations' retained messages, with every key that a real summary has."""

import json
import time

import paho.mqtt.client as paho

import analysis
from agent.times import iso_time
from analysis.summary import headline

EMPTY_SUMMARY = headline(analysis.analyze([]))


def station(name, status="online", age=30, health=(), **summary):
    """Pairs of topic and payload."""
    stamp = {"time": iso_time(time.time() - age)}
    usual = {"healthy": True, "problem": None, "backlog": 0, "interval_seconds": 300}
    payloads = {
        "status": status,
        "health": json.dumps(stamp | usual | dict(health)),
        "summary": json.dumps(stamp | EMPTY_SUMMARY | summary),
        "live": json.dumps(stamp | {"seq": 1, "isc_clean": 5.1, "isc_soiled": 5.0, "poa": 900}),
    }
    return [(f"soiling/{name}/{kind}", text.encode()) for kind, text in payloads.items()]


def retain(broker, messages, login=None):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    if login:
        client.username_pw_set(*login)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    for sent in [client.publish(topic, payload, 1, retain=True) for topic, payload in messages]:
        sent.wait_for_publish(60)
    client.disconnect()
    client.loop_stop()
