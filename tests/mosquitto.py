"""A real MQTT broker on loopback, for tests and scripts."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

ABSENT = (
    "mosquitto is absent: run `sudo apt-get install mosquitto`, `brew install mosquitto` "
    "or `conda install -c conda-forge mosquitto`"
)

_START_LIMIT_S = 60


def find_mosquitto():
    """Debian puts it where only root's PATH looks."""
    return shutil.which(
        "mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin", "/usr/local/sbin"])
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Mosquitto:
    """It can be killed, and started again on the same port."""

    def __init__(self, folder, configuration="allow_anonymous true"):
        self.port, self._folder, self._process = free_port(), folder, None
        user = "user root\n" * (os.geteuid() == 0)  # or it would become a user who cannot read the folder
        (folder / "mosquitto.conf").write_text(f"{user}listener {self.port} 127.0.0.1\n{configuration}\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        if not (program := find_mosquitto()):
            raise FileNotFoundError(ABSENT)
        log = self._folder / "mosquitto.log"
        with log.open("wb") as errors:
            command = [program, "-c", "mosquitto.conf"]
            self._process = subprocess.Popen(
                command, cwd=self._folder, stdin=subprocess.DEVNULL, stderr=errors
            )
        give_up_s = time.monotonic() + _START_LIMIT_S
        while b" running" not in log.read_bytes():
            if self._process.poll() is not None or time.monotonic() > give_up_s:
                self.kill()
                raise RuntimeError(f"mosquitto did not start: {log.read_text(errors='replace')[-500:]}")
            time.sleep(0.02)

    def kill(self):
        self._process.kill()
        self._process.wait()


def secured(folder, certificate, user, password):
    """Return a configuration that asks for TLS and a password."""
    subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "passwords", user, password], check=True)
    key = certificate.with_suffix(".key")
    return (
        f"cafile {certificate}\ncertfile {certificate}\nkeyfile {key}\npassword_file {folder / 'passwords'}"
    )


@contextmanager
def listener(port, ca=None, login=None):
    """Yield a client whose `heard` has the latest message of each topic."""
    client = Client(CallbackAPIVersion.VERSION2)
    client.heard = {}
    client.on_connect = lambda *_: client.subscribe("#")
    client.on_message = lambda _client, _data, message: client.heard.update({message.topic: message})
    if ca:
        client.tls_set(str(ca))
        client.username_pw_set(*login)
    client.reconnect_delay_set(1, 1)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()
